package remote

import (
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/prereq"
	"github.com/cachier-cli/cachier/internal/remote/remotetest"
)

// A testRemote has a clock that a test can move, and counts its pauses.
type testRemote struct {
	*Remote
	shift, told atomic.Int64
}

func newTestRemote(t *testing.T, o Options) *testRemote {
	w := new(testRemote)
	o.Workers, o.Paused = 4, func(*PausedError) { w.told.Add(1) }
	var err error
	w.Remote, err = New(o)
	check(t, err)
	t.Cleanup(w.Close)
	w.link.pauses.now = func() time.Time { return time.Now().Add(time.Duration(w.shift.Load())) }
	return w
}

func refusing(method string, status int) remotetest.Habit {
	return func(w http.ResponseWriter, r *http.Request) bool {
		return (method == "" || r.Method == method) && remotetest.Refuse(w, status, "AccessDenied")
	}
}

func TestAPauseIsToldOnceSharedAndEnds(t *testing.T) {
	t.Parallel()
	for kind, habit := range map[Kind]remotetest.Habit{Everything: refusing("", 400), Writes: refusing(http.MethodPut, 403)} {
		mock := remotetest.NewMock(t)
		o := Options{URL: mock.HTTP, Timeout: time.Minute, PauseFiles: PauseFilesOf(t.TempDir(), mock.HTTP)}
		r, other := newTestRemote(t, o), newTestRemote(t, o)
		mock.SetHabit(habit)
		var callers sync.WaitGroup
		for range 20 {
			callers.Go(func() { _ = r.put(t.Context(), heads, id{}, nil) })
		}
		callers.Wait()
		mock.SetHabit(nil)
		for _, r := range []*testRemote{r, other} {
			if p, _ := errors.AsType[*PausedError](r.put(t.Context(), heads, id{}, nil)); p == nil || p.Kind != kind || r.told.Load() != 1 {
				t.Fatalf("%q: %v, told %d times", kind, p, r.told.Load())
			}
			if _, err := r.get(t.Context(), heads, id{1}); IsPaused(err) != (kind == Everything) {
				t.Errorf("%q: a read: %v", kind, err)
			}
			r.shift.Store(int64(pauseLength))
			check(t, r.put(t.Context(), heads, id{}, nil))
		}
	}
}

func TestRetriesEndWithTheTimeout(t *testing.T) {
	t.Parallel()
	mock := remotetest.NewMock(t)
	mock.SetHabit(refusing("", 503))
	if _, err := newTestRemote(t, Options{URL: mock.HTTP, Timeout: 2 * time.Second}).get(t.Context(), heads, id{}); !IsPaused(err) || !strings.Contains(err.Error(), "503") {
		t.Error(err)
	}
	var requests atomic.Int64
	mock.SetHabit(func(w http.ResponseWriter, _ *http.Request) bool {
		requests.Add(1)
		w.Header().Set("Retry-After", "3600")
		return remotetest.Refuse(w, 429, "SlowDown")
	})
	if _, err := newTestRemote(t, Options{URL: mock.HTTP, Timeout: time.Minute}).get(t.Context(), heads, id{}); !IsPaused(err) || requests.Load() != 1 {
		t.Errorf("a service that asks for an hour got %d requests: %v", requests.Load(), err)
	}
}

func TestResumeIsForAFailureDuringTheCall(t *testing.T) {
	t.Parallel()
	mock := remotetest.NewMock(t)
	r, began := newTestRemote(t, Options{URL: mock.HTTP, Timeout: time.Minute}), time.Now()
	mock.SetHabit(refusing("", 400))
	_, _ = r.get(t.Context(), heads, id{})
	resumes := func(since time.Time, later time.Duration) bool {
		r.shift.Store(int64(later))
		r.Resume(t.Context(), since)
		return r.Paused(Everything) == nil
	}
	if resumes(began, 30*time.Second) {
		t.Error("it is still away")
	}
	mock.SetHabit(nil)
	if resumes(began, -time.Second) || resumes(time.Now(), 30*time.Second) || !resumes(began, 30*time.Second) || r.told.Load() != 1 {
		t.Error("only a call that began before the failure may try again, and not at once")
	}
}

func TestRenewalsDoNotHideAStuckRequest(t *testing.T) {
	t.Parallel()
	mock := remotetest.NewMock(t)
	mock.SetHabit(func(_ http.ResponseWriter, r *http.Request) bool {
		if strings.Contains(r.URL.Path, "/chunk/") {
			<-r.Context().Done()
		}
		return false
	})
	r := newTestRemote(t, Options{URL: mock.URL, Timeout: 2 * renewEvery})
	lease, _, err := r.Acquire(t.Context(), digest.Key{1}, nil)
	check(t, err)
	defer lease.Release()
	if _, err := r.get(t.Context(), chunks, id{}); !IsPaused(err) {
		t.Error(err)
	}
}

func TestALeaseOutlivesItsRemotesAbsence(t *testing.T) {
	t.Parallel()
	mock, key := remotetest.NewMock(t), digest.Key{1}
	r := newTestRemote(t, Options{URL: mock.URL, Timeout: time.Minute})
	lease, _, err := r.Acquire(t.Context(), key, nil)
	check(t, err)
	// As if a renewal had been stored, and its reply lost.
	check(t, r.put(t.Context(), leases, id(key), []byte(formatLease(lease.token, time.UnixMilli(1)))))
	var away atomic.Bool
	mock.SetHabit(func(w http.ResponseWriter, request *http.Request) bool {
		return request.Method == http.MethodPut && !away.Swap(true) && remotetest.Refuse(w, 400, "Away")
	})
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(100 * time.Millisecond) {
		value, err := r.get(t.Context(), leases, id(key))
		if check(t, err); !readLease(value).lapsed() {
			break
		} else if time.Now().After(deadline) {
			t.Fatal("the lease was not renewed")
		}
	}
	if lease.Release(); !away.Load() || r.told.Load() != 0 || len(mock.Names("lease")) != 0 {
		t.Errorf("%d pauses, and the leases %v", r.told.Load(), mock.Names("lease"))
	}
}

func TestAHolderThatCannotDeleteStillFinishes(t *testing.T) {
	t.Parallel()
	mock, key := remotetest.NewMock(t), digest.Key{1}
	mock.SetHabit(refusing(http.MethodDelete, 403))
	r := connect(t, mock.URL)
	for range 2 {
		lease, _, err := r.Acquire(t.Context(), key, func(string) { t.Fatal("a newcomer waits") })
		check(t, err)
		release := sync.OnceFunc(lease.Release)
		if finished, err := r.Await(t.Context(), key, func(string) { release() }); !finished {
			t.Fatalf("the release went unseen: %v", err)
		}
	}
}

func TestSweepTakesNoForbiddenEntryForAbsent(t *testing.T) {
	prereq.Program(t, "/bin/bash")
	dir := t.TempDir()
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	check(t, os.WriteFile(filepath.Join(dir, "cachier-remote-shy"), []byte(`#!/bin/bash
while read -r id word name length; do
	read -rN "$length"
	case $word:$name in
	list:*/entry | list:*/chunk) printf '%s ok - 64\n%064d' "$id" 1 ;;
	get:*) printf '%s error hidden 3\n403' "$id" ;;
	*) echo "$id ok - 0" ;;
	esac
done`), 0o755))
	r := connect(t, "shy://")
	if _, err := r.Entry(t.Context(), digest.Key{1}); !errors.Is(err, ErrAbsent) {
		t.Errorf("for a call it is a miss: %v", err)
	}
	if swept, err := r.Sweep(t.Context(), false); err == nil {
		t.Errorf("swept %d", swept)
	}
}

func TestTheLastEntryVouchesForItsChunksWithinBounds(t *testing.T) {
	t.Parallel()
	mock := remotetest.NewMock(t)
	r := connect(t, mock.HTTP)
	files := noise(1, slices.Repeat([]int{largeBlobSize}, 60)...)
	send := func(name string, care Care) (requests int) {
		s := newSample(t, name, nil, append(files, []byte(name))...)
		s.Care = care
		requests, _ = mock.Count(0, func() { check(t, r.Upload(t.Context(), s.Upload)) })
		s.comesBack(t, r)
		return requests
	}
	send("first", Quick)
	if n := send("edited", Quick); n > 15 {
		t.Errorf("an edit took %d requests", n)
	}
	evictOne := func() {
		name, _ := planPacks(newSample(t, "", nil, files[7]).Entry.Blobs())[0].chunk(0)
		check(t, r.delete(t.Context(), chunks, name))
	}
	evictOne()
	send("edited", Quick) // the same again
	evictOne()
	send("pushed", Thorough)

	evictOne()
	last, err := r.readLatest(t.Context(), id{})
	check(t, err)
	old := last.checked.Add(-trustPeriod + time.Minute)
	r.writeLatest(t.Context(), id{}, latest{last.key, old.Add(-2 * time.Minute)})
	send("much later", Quick)

	r.writeLatest(t.Context(), id{}, latest{last.key, old})
	send("a little later", Quick)
	if last, _ = r.readLatest(t.Context(), id{}); !last.checked.Equal(old) {
		t.Errorf("an upload that took the chunks on trust moved the time to %v", last.checked)
	}
	mock.Evict(mock.Names("chunk")...)
	send("after an expiry", Quick)
}

package backend

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/internal/remote/protocol"
	"github.com/cachier-cli/cachier/internal/remote/remotetest"
)

// These parts of the conformance suite go through a helper, as cachier does.

const workers = 4

// reach returns a remote that reports a pause, unless it is of one of the kinds expected.
func reach(t *testing.T, url string, expected ...remote.Kind) *remote.Remote {
	t.Helper()
	r, err := remote.New(remote.Options{URL: url, Timeout: time.Minute, Workers: workers, Paused: func(p *remote.PausedError) {
		if !slices.Contains(expected, p.Kind) {
			t.Errorf("paused: %v", p)
		}
	}})
	want(t, err, nil)
	t.Cleanup(r.Close)
	return r
}

type content struct{ *bytes.Reader }

func (content) Close() error { return nil }

// upload stores an entry of so many random bytes.
func upload(t *testing.T, r *remote.Remote, name string, size int) error {
	key, data := digest.OfString(name), make([]byte, size)
	_, _ = rand.NewChaCha8(key).Read(data)
	e := &entry.Entry{Key: digest.Key(key), Outputs: []entry.Output{{Files: []entry.File{
		{Kind: entry.Regular, Blob: entry.Blob{Digest: digest.Of(data), Size: int64(size)}},
	}}}}
	sealed, err := entry.Seal(e, nil)
	if err != nil {
		return err
	}
	return r.Upload(t.Context(), remote.Upload{Entry: e, Sealed: sealed, Open: func(entry.Blob) (remote.Content, error) {
		return content{bytes.NewReader(data)}, nil
	}})
}

func download(t *testing.T, r *remote.Remote, name string) error {
	e, err := r.Entry(t.Context(), digest.Key(digest.OfString(name)))
	if err != nil {
		return err
	}
	return r.Verify(t.Context(), e, false)
}

// crowd has several callers at once store an entry each, and read it back.
func crowd(t *testing.T, r *remote.Remote) {
	t.Helper()
	var callers errgroup.Group
	for i := range 3 * workers {
		name := fmt.Sprint(t.Name(), i)
		callers.Go(func() error { return errors.Join(upload(t, r, name, 50_000), download(t, r, name)) })
	}
	want(t, callers.Wait(), nil)
}

func (s subject) testRefusals(t *testing.T) {
	want(t, upload(t, reach(t, s.server.URL), "present", 1000), nil)
	r := reach(t, s.server.Reader, remote.Writes, remote.Removals, remote.Leases)
	if err := upload(t, r, "refused", 1000); !remote.IsRefusal(err) {
		t.Errorf("an upload: %v", err)
	}
	key := digest.Key(digest.OfString("present"))
	if err := r.Remove(t.Context(), []digest.Key{key}); !remote.IsRefusal(err) && (s.service.Lists || !errors.Is(err, errors.ErrUnsupported)) {
		t.Errorf("a removal: %v", err)
	}
	if _, _, err := r.Acquire(t.Context(), key, func(string) {}); !remote.IsRefusal(err) && !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("a lease: %v", err)
	}
	want(t, download(t, r, "present"), nil)
	want(t, download(t, r, "refused"), remote.ErrAbsent)
}

// testRefusedFiles is testRefusals for a directory, which has no accounts but the system's.
func (s subject) testRefusedFiles(t *testing.T) {
	const name = "refusing/x"
	want(t, s.put(t.Context(), name, []byte("x")), nil)
	dir := filepath.Join(strings.TrimPrefix(s.server.URL, "file://"), "refusing")
	want(t, os.Chmod(dir, 0o555), nil)
	t.Cleanup(func() { _ = os.Chmod(dir, 0o755) })
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if os.Geteuid() == 0 {
		want(t, unix.Setfsuid(65534), nil)
		defer func() { _ = unix.Setfsuid(0) }()
	}
	for _, err := range []error{s.put(t.Context(), name, nil), s.delete(t.Context(), name), s.swap(t.Context(), name, []byte("x"), nil)} {
		if cause, _ := causeOf(err, s.setup.meter); cause != protocol.Refused {
			t.Errorf("%v has the cause %q", err, cause)
		}
	}
	wantValue(t, s, name, []byte("x"))
}

func (s subject) testCutReplies(t *testing.T) {
	relay := remotetest.NewRelay(t, s.server, 64<<10, nil)
	r := reach(t, relay.URL)
	want(t, download(t, r, "cut"), remote.ErrAbsent)
	relay.Cuts.Store(3)
	want(t, upload(t, r, "cut", 300_000), nil)
	relay.Cuts.Store(3)
	want(t, download(t, r, "cut"), nil)
	if s.service.Leases {
		relay.Cuts.Store(1)
		lease, _, err := r.Acquire(t.Context(), digest.Key{1}, func(string) { t.Fatal("it waits for its own lease") })
		if lease == nil {
			t.Fatal(err)
		}
		lease.Release()
	}
}

func (s subject) testConnections(t *testing.T) {
	// A slow line is what makes a client dial while it waits.
	relay := remotetest.NewRelay(t, s.server, 64<<10, func(bool, int64) { time.Sleep(2 * time.Millisecond) })
	if strings.HasPrefix(relay.URL, "postgres") {
		relay.URL += "?sslmode=disable" // or each begins with one that finds no TLS
	}
	crowd(t, reach(t, relay.URL))
	if n := relay.Connections.Load(); n > workers {
		t.Errorf("%d connections for %d workers", n, workers)
	}
}

func (s subject) testFewConnections(t *testing.T) { crowd(t, reach(t, s.server.Limited)) }

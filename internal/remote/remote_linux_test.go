package remote

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/remote/backend"
	"github.com/cachier-cli/cachier/internal/remote/remotetest"
)

func TestMain(m *testing.M) { remotetest.Main(m, backend.Serve) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func connect(t *testing.T, url string) *Remote {
	t.Helper()
	r, err := Connect(t.Context(), Options{URL: url, Timeout: time.Minute, Workers: 4})
	check(t, err)
	t.Cleanup(r.Close)
	return r
}

// A sample is an entry with its content.
type sample struct {
	Upload
	content map[entry.Blob][]byte
}

func newSample(t *testing.T, name string, parts []byte, files ...[]byte) sample {
	t.Helper()
	s := sample{content: map[entry.Blob][]byte{}}
	s.Entry = &entry.Entry{Key: digest.Key(digest.OfString(name)), Outputs: make([]entry.Output, 1)}
	for i, file := range files {
		b := entry.Blob{Digest: digest.Of(file), Size: int64(len(file))}
		s.content[b] = file
		s.Entry.Outputs[0].Files = append(s.Entry.Outputs[0].Files, entry.File{Path: fmt.Sprintf("%06d", i), Kind: entry.Regular, Blob: b})
	}
	var err error
	s.Sealed, err = entry.Seal(s.Entry, parts)
	check(t, err)
	s.Open = func(b entry.Blob) (Content, error) { return inMemory{bytes.NewReader(s.content[b])}, nil }
	return s
}

func noise(seed byte, sizes ...int) (files [][]byte) {
	source := rand.NewChaCha8([32]byte{seed})
	for _, size := range sizes {
		file := make([]byte, size)
		_, _ = source.Read(file)
		files = append(files, file)
	}
	return files
}

// comesBack fetches all of the sample, and compares it.
func (s sample) comesBack(t *testing.T, r *Remote) {
	t.Helper()
	e, err := r.Entry(t.Context(), s.Entry.Key)
	check(t, err)
	var mu sync.Mutex
	count := 0
	check(t, r.Fetch(t.Context(), e, func(entry.Blob) bool { return true }, func(b entry.Blob, content io.Reader) error {
		got, err := io.ReadAll(content)
		mu.Lock()
		defer mu.Unlock()
		if bytes.Equal(got, s.content[b]) {
			count++
		}
		return err
	}, nil))
	if count != len(s.content) || !bytes.Equal(e.Sealed.Parts, s.Sealed.Parts) {
		t.Fatalf("%d of %d blobs came back", count, len(s.content))
	}
}

func TestBlobsOfEverySizeComeBack(t *testing.T) {
	r := connect(t, "file://"+t.TempDir())
	edges := []int{0, 1, largeBlobSize - 1, largeBlobSize, chunkSize - 1, chunkSize, chunkSize + 1, 5 * chunkSize}
	for i, s := range []sample{
		newSample(t, "no blobs", nil),
		newSample(t, "an empty blob", nil, []byte{}),
		newSample(t, "edges", nil, noise(1, edges...)...),
		newSample(t, "many", nil, noise(2, slices.Repeat([]int{7, 900, 30_000}, 200)...)...),
		newSample(t, "a long head", noise(3, 2*chunkSize)[0], []byte("x")),
	} {
		check(t, r.Upload(t.Context(), s.Upload))
		if swept, err := r.Sweep(t.Context(), false); swept != 0 || err != nil {
			t.Fatalf("sample %d: swept %d, %v", i, swept, err)
		}
		s.comesBack(t, r)
	}
}

func TestAnEditSendsLittle(t *testing.T) {
	r := connect(t, "file://"+t.TempDir())
	files := noise(1, append(slices.Repeat([]int{10_000}, 1000), 3*chunkSize)...)
	check(t, r.Upload(t.Context(), newSample(t, "before", nil, files...).Upload))

	after := newSample(t, "after", nil, slices.Insert(files, 500, []byte("new"))...)
	var read atomic.Int64
	open := after.Open
	after.Open = func(b entry.Blob) (Content, error) {
		read.Add(b.Size)
		return open(b)
	}
	check(t, r.Upload(t.Context(), after.Upload))
	if read.Load() > chunkSize {
		t.Errorf("sent %d bytes again", read.Load())
	}
	after.comesBack(t, r)
}

func TestLocalDamageIsNotUploaded(t *testing.T) {
	for _, size := range []int{10, 2 * chunkSize} {
		r := connect(t, "file://"+t.TempDir())
		files := noise(1, size)
		s := newSample(t, "x", nil, files...)
		files[0][size-1]++
		if err := r.Upload(t.Context(), s.Upload); err == nil || !r.Connected() {
			t.Fatalf("Upload: %v; connected: %v", err, r.Connected())
		}
		if stored, _ := r.list(t.Context(), chunks); len(stored) > 0 {
			t.Fatalf("%d chunks were stored", len(stored))
		}
	}
}

func TestSweepSparesAnUploadUnderWay(t *testing.T) {
	url := "file://" + t.TempDir()
	writer, sweeper := connect(t, url), connect(t, url)
	s := newSample(t, "x", nil, noise(1, 3*chunkSize)...)
	s.Progress = func(int64, int64) {
		if swept, err := sweeper.Sweep(t.Context(), false); swept != 0 || err != nil {
			t.Errorf("swept %d, %v", swept, err)
		}
		if _, err := sweeper.Entry(t.Context(), s.Entry.Key); !errors.Is(err, ErrAbsent) {
			t.Errorf("a half-written entry is visible: %v", err)
		}
	}
	check(t, writer.Upload(t.Context(), s.Upload))
	s.comesBack(t, sweeper)

	check(t, sweeper.Remove(t.Context(), []digest.Key{s.Entry.Key}))
	if swept, err := sweeper.Sweep(t.Context(), false); swept != 4 || err != nil {
		t.Errorf("swept %d, %v", swept, err)
	}
}

func TestVariantsAreTheLatestSixteen(t *testing.T) {
	r, base := connect(t, "file://"+t.TempDir()), digest.Key{1}
	list := func() ([]digest.Key, error) { return r.Variants(t.Context(), base) }
	var want []digest.Key
	for i := range 20 {
		check(t, r.addVariant(t.Context(), base, digest.Key{2, byte(i)}, list))
		check(t, r.addVariant(t.Context(), base, digest.Key{2, byte(i)}, list))
		want = slices.Insert(want, 0, digest.Key{2, byte(i)})
	}
	if got, err := r.Variants(t.Context(), base); err != nil || !slices.Equal(got, want[:16]) {
		t.Fatal(got, err)
	}
}

func TestLeases(t *testing.T) {
	r, key := connect(t, "file://"+t.TempDir()), digest.Key{1}
	noWait := func(holder string) { t.Fatal("waiting for", holder) }
	old := fmt.Sprint("token ", time.Now().Add(-time.Hour).UnixMilli(), " someone")
	for _, left := range []string{old, "garbage\nof two lines", ""} {
		check(t, r.put(t.Context(), leases, id(key), []byte(left)))
		lease, _, err := r.Acquire(t.Context(), key, noWait)
		if lease == nil && err == nil {
			lease, _, err = r.Acquire(t.Context(), key, noWait)
		}
		if lease == nil {
			t.Fatalf("can't take over from %q: %v", left, err)
		}
		ctx, cancel := context.WithCancel(t.Context())
		if second, _, err := r.Acquire(ctx, key, func(string) { cancel() }); second != nil || !errors.Is(err, context.Canceled) {
			t.Fatalf("a second holder: %v, %v", second, err)
		}
		release := sync.OnceFunc(lease.Release)
		if finished, err := r.Await(t.Context(), key, func(string) { release() }); !finished {
			t.Fatalf("the release went unseen: %v", err)
		}
	}
}

func TestABrokenHelperIsAnError(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	for i, c := range []struct{ script, want string }{
		{"echo no route with :sesame@h >&2; exit 3", "(exit status 3) no route with :xxxxx@h"},
		{"echo hello; exec sleep 60", "malformed frame"},
		{"echo 99 ok - 0; exec sleep 60", "unexpected reply"},
		{"echo 1 ok - 999999999; exec sleep 60", "over the limit"},
		{`read l; printf '1 error - 7\n\033[2Jbad'; exec sleep 60`, "[2Jbad"},
	} {
		check(t, os.WriteFile(filepath.Join(dir, fmt.Sprint("cachier-remote-x", i)), []byte("#!/bin/sh\n"+c.script), 0o755))
		_, err := Connect(t.Context(), Options{URL: fmt.Sprintf("x%d://me:sesame@place", i), Timeout: time.Minute})
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "\033") {
			t.Errorf("%s: %v", c.script, err)
		}
	}
}

package e2e

import (
	"bytes"
	"io"
	mathrand "math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/remote/remotetest"
	"github.com/cachier-cli/cachier/internal/wire"
)

// A fleet is machines that share a remote and a tally, and nothing else.
type fleet struct {
	*sandbox // owns the tally
	url      string
}

func newFleet(t *testing.T, url string) *fleet { return &fleet{newSandbox(t), url} }

// join adds a machine with an empty cache and a checkout of its own.
func (f *fleet) join() *sandbox {
	s := newSandbox(f.t)
	s.setenv("TALLY", f.tallyFile())
	s.setenv("CACHIER_REMOTE", f.url)
	s.setenv("CACHIER_REMOTE_TIMEOUT", "60s") // the test machine may be busy
	for name, value := range remotetest.Env() {
		s.setenv(name, value)
	}
	return s
}

// shared returns the arguments of a call that has one key on every machine.
func shared(args ...string) []string { return append([]string{"run", "--any-dir"}, args...) }

// noiseFile makes a file that no compression shrinks.
func noiseFile(t *testing.T, size int64) string {
	t.Helper()
	file, err := os.Create(filepath.Join(t.TempDir(), "noise"))
	check(t, err)
	_, err = io.CopyN(file, mathrand.NewChaCha8([32]byte{}), size)
	check(t, err)
	check(t, file.Close())
	return inShell(file.Name())
}

func (r result) says(text string) result {
	r.t.Helper()
	if !strings.Contains(r.stderr, text) {
		r.t.Fatalf("%q: stderr lacks %q:\n%s", r.args, text, r.stderr)
	}
	return r
}

// everyClient returns a URL at addr for each network client.
func everyClient(addr string) map[string]string {
	return map[string]string{
		"redis": "redis://" + addr, "postgres": "postgres://ci@" + addr + "/db", "mysql": "mysql://ci@" + addr + "/db",
		"mongodb": "mongodb://" + addr, "s3": "s3://bucket?endpoint=http://" + addr, "http": "http://" + addr,
	}
}

// copyNoise returns a call whose output is a file of several chunks, and a check of that output.
func copyNoise(t *testing.T, size int64) (call []string, delivered func(*sandbox)) {
	noise := noiseFile(t, size)
	return shared("-o", "out", "--", "tally", "sh", "-c", "cp "+noise+" out; echo copied"), func(s *sandbox) {
		t.Helper()
		s.run("cmp", noise, "out").ok()
	}
}

// shelved returns the files of one kind in a file:// remote.
func shelved(t *testing.T, dir, kind string) []string {
	t.Helper()
	files, _ := filepath.Glob(filepath.Join(dir, "cachier-v1", kind, "[0-9a-f]*"))
	if len(files) == 0 {
		t.Fatalf("the remote holds no %s", kind)
	}
	return files
}

func TestARemoteThatIsDownCostsOneWarning(t *testing.T) {
	t.Parallel()
	for name, url := range everyClient(remotetest.FreeAddr()) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFleet(t, url)
			s := f.join()
			s.cachier("run", "tally", "echo", "hi").exits(0).prints("hi\n").warns(1).says("refused")
			s.cachier("run", "tally", "echo", "hi").ok().prints("hi\n")
			f.runs(1)
		})
	}
}

func TestASilentRemoteIsGivenUp(t *testing.T) {
	t.Parallel()
	timeout := "300ms"
	if underWine() {
		timeout = "4s" // a request that takes half of it to go out counts as a slow transfer
	}
	for name, url := range everyClient(remotetest.Silent(t)) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			newFleet(t, url).join().cachier("run", "--remote-timeout", timeout, "echo", "hi").
				exits(0).prints("hi\n").warns(1).says("no answer in " + timeout)
		})
	}
}

func TestDamageOnARemoteIsAMissThatRepairsIt(t *testing.T) {
	t.Parallel()
	flip := func(b []byte) []byte { b[len(b)/2] ^= 1; return b }
	cut := func(b []byte) []byte { return b[:len(b)/2] }
	for name, c := range map[string]struct {
		kind  string
		spoil func([]byte) []byte // nil evicts
	}{
		"evicted chunk": {"chunk", nil}, "altered chunk": {"chunk", flip}, "cut chunk": {"chunk", cut},
		"altered head": {"entry", flip}, "cut head": {"entry", cut},
		"oversized head": {"entry", func([]byte) []byte { return make([]byte, 3<<20) }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			f := newFleet(t, fileURL(dir))
			call, delivered := copyNoise(t, 3<<20)
			f.join().cachier(call...).ok()
			victim := shelved(t, dir, c.kind)[0]
			if c.spoil == nil {
				check(t, os.Remove(victim))
			} else {
				check(t, os.WriteFile(victim, c.spoil([]byte(f.read(victim))), 0o644))
			}
			s := f.join()
			s.cachier("verify", "--remote", f.url).exits(1)
			s.cachier(call...).exits(0).prints("copied\n").warns(1)
			delivered(s)
			f.runs(2)

			s = f.join()
			s.cachier(call...).ok().prints("copied\n")
			delivered(s)
			f.runs(2)
		})
	}
}

// editRecord rewrites the one entry of a file:// remote, as anyone who can write there could.
func editRecord(f *fleet, path string, old, replacement []byte) {
	t := f.t
	head := wire.NewReader([]byte(f.read(path)))
	head.Digest()
	head.Int()
	body, err := zstd.DecodeTo(nil, head.Bytes())
	check(t, err)
	if !bytes.Contains(body, old) || len(old) != len(replacement) {
		t.Fatalf("can't replace %q with %q", old, replacement)
	}
	body = bytes.Replace(body, old, replacement, 1)
	var w wire.Writer
	w.Digest(digest.Of(body))
	w.Int(int64(len(body)))
	w.Bytes(zstd.EncodeTo(nil, body))
	check(t, os.WriteFile(path, w.Buf, 0o644))
}

func TestARemoteEntryCannotLeaveItsOutputs(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"../x", "absolute", "link/x"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			skipLinkUnderWine(t, name)
			dir := t.TempDir()
			f := newFleet(t, fileURL(dir))
			writer, reader := f.join(), f.join()
			if name == "absolute" {
				name = reader.path("x")
			}
			harmless := strings.Repeat("z", len(name))
			call := shared("-o", "out", "--", "tally", "sh", "-c", `mkdir out; `+linking("..", "out/link")+` echo data >"out/$FILE"`)
			writer.setenv("FILE", harmless)
			reader.setenv("FILE", harmless)
			writer.cachier(call...).ok()
			editRecord(f, shelved(t, dir, "entry")[0], []byte(harmless), []byte(name))

			reader.cachier("pull").exits(1).says("names")
			reader.cachier(call...).exits(0).warns(1).says("names")
			if f.runs(2); exists(reader.path("x")) {
				t.Error("the entry wrote outside its output")
			}
		})
	}
}

func TestASignedEntryIsGoodOnlyUnderItsOwnKey(t *testing.T) {
	t.Parallel()
	for name, rewriteKey := range map[string]bool{"moved": false, "moved and rewritten": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			f := newFleet(t, fileURL(dir))
			f.cachier("keygen", "key").exits(0)
			f.join().cachier(shared("--sign-key", f.path("key"), "env", "tally", "echo", "a")...).ok()

			s := f.join()
			wanted, err := digest.ParseKey(strings.TrimSpace(s.cachier("key", "--any-dir", "--", "env", "tally", "echo", "b").ok().stdout))
			check(t, err)
			from := shelved(t, dir, "entry")[0]
			signed, err := digest.ParseKey(filepath.Base(from))
			check(t, err)
			to := filepath.Join(filepath.Dir(from), wanted.String())
			check(t, os.Rename(from, to))
			if rewriteKey {
				editRecord(f, to, signed[:], wanted[:])
			}
			s.cachier(shared("--trust-key", f.path("key.pub"), "env", "tally", "echo", "b")...).exits(0).prints("b\n").warns(1)
			f.runs(2)
		})
	}
}

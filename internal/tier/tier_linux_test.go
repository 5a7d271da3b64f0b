package tier_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/internal/remote/backend"
	"github.com/cachier-cli/cachier/internal/remote/remotetest"
	"github.com/cachier-cli/cachier/internal/remote/signing"
	"github.com/cachier-cli/cachier/internal/tier"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/treetest"
	"github.com/cachier-cli/cachier/store"
)

func TestMain(m *testing.M) { remotetest.Main(m, backend.Serve) }

var must = treetest.Must

// The tests share one traced call, whose run writes one file.
const content = "what the run wrote"

var (
	callKey = digest.Key(digest.OfString("call"))
	blob    = entry.Blob{Digest: digest.OfString(content), Size: int64(len(content))}
)

// machine is a cache with a file:// remote behind it. It keeps every warning, and not just the first fault.
type machine struct {
	cache.Reporter
	t     *testing.T
	cache *cache.Cache
	tier  *tier.Tier

	mu       sync.Mutex
	warnings []string
}

func (m *machine) Warn(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.warnings = append(m.warnings, err.Error())
}

func (m *machine) Fault(err error)             { m.Warn(err) }
func (*machine) Notef(string, ...any)          {}
func (*machine) Progress(string, int64, int64) {}
func (*machine) EndProgress()                  {}

func newMachine(t *testing.T, remoteDir string) *machine {
	m, s := &machine{t: t}, config.Defaults()
	s.Dir, s.MinFree, s.Remote, s.RemoteTimeout = t.TempDir(), 0, "file://"+remoteDir, time.Minute
	m.cache = cache.New(&s, m)
	m.tier = tier.New(m.cache)
	must(t, m.cache.Open())
	t.Cleanup(m.cache.Close)
	return m
}

func (m *machine) begin() *tier.Session {
	s := m.tier.Begin()
	m.t.Cleanup(s.End)
	return s
}

// run stores the result of a run that wrote to path.
func (m *machine) run(path string) store.Item {
	set := trace.Set{Version: trace.Current, Outputs: []trace.Output{{Path: path, Kind: trace.File, Digest: blob.Digest, Size: blob.Size}}}
	set.Root = "/work"
	e := &entry.Entry{Format: entry.Format3, Base: callKey, Key: set.Key(callKey), Stored: time.Now(), Trace: set.Encode(), TraceBlobs: set.Blobs()}
	sealed, err := entry.Seal(e, make([]byte, digest.Size+1)) // The key's parts are a salt and a count of zero.
	must(m.t, err)
	item, err := m.cache.Store(func(tx *cache.Tx) (store.Item, error) {
		return store.Item{Found: store.Found{Entry: e}, Sealed: sealed}, tx.Put(blob, strings.NewReader(content))
	})
	must(m.t, err)
	return item
}

// fetch asks the remote for the call's entry, as a lookup does.
func fetch(s *tier.Session) (store.Found, error) {
	for offered, refusal := range s.Candidates(tier.Keys{Base: callKey}, false, func(*remote.Entry) bool { return true }) {
		if refusal != nil {
			return store.Found{}, refusal
		}
		return s.Fetch(offered, false)
	}
	return store.Found{}, nil
}

// wantWarning requires one warning that holds the text, or none if that is empty.
func (m *machine) wantWarning(text string) {
	m.t.Helper()
	if len(m.warnings) != min(len(text), 1) || !strings.Contains(strings.Join(m.warnings, ""), text) {
		m.t.Errorf("the warnings are %q, want %q", m.warnings, text)
	}
}

// filledRemote returns the directory of a remote that has the call's entry.
func filledRemote(t *testing.T) string {
	dir := t.TempDir()
	m := newMachine(t, dir)
	must(t, m.begin().Upload(m.run("out")))
	return dir
}

func TestWhichWaysEntriesTravel(t *testing.T) {
	for name, c := range map[string]struct {
		set           func(*config.Settings)
		reads, writes bool
	}{
		"read-write":  {func(*config.Settings) {}, true, true},
		"read-only":   {func(s *config.Settings) { s.RemoteMode = config.RemoteReadOnly }, true, false},
		"write-only":  {func(s *config.Settings) { s.RemoteMode = config.RemoteWriteOnly }, false, true},
		"--read-only": {func(s *config.Settings) { s.ReadOnly = true }, true, false},
		"--memory":    {func(s *config.Settings) { s.Memory = true }, false, false},
		"no remote":   {func(s *config.Settings) { s.Remote = "" }, false, false},
	} {
		dir, s := t.TempDir(), config.Defaults()
		s.Remote = "file://" + dir
		c.set(&s)
		if got := tier.New(cache.New(&s, nil)); got.Reads() != c.reads || got.Writes() != c.writes {
			t.Errorf("%s: Reads is %t, and Writes %t", name, got.Reads(), got.Writes())
		}
		// A key that is missing matters only to a mode that has a use for it.
		trusting, signer := s, s
		trusting.TrustKeys, signer.SignKey = []string{dir + "/gone"}, dir+"/gone"
		trust, sign := tier.New(cache.New(&trusting, nil)).LoadKeys(), tier.New(cache.New(&signer, nil)).LoadKeys()
		if (trust != nil) != c.reads || (sign != nil) != c.writes {
			t.Errorf("%s: a missing trust-key gives %v, and a missing sign-key %v", name, trust, sign)
		}
	}
}

func TestOnlyAMachineThatMayUploadTakesTheLease(t *testing.T) {
	for mode, takes := range map[config.RemoteMode]bool{config.RemoteReadWrite: true, config.RemoteReadOnly: false} {
		dir := t.TempDir()
		first, second := newMachine(t, dir), newMachine(t, dir)
		first.cache.Settings.RemoteMode = mode
		waits := func(s *tier.Session) (waited bool) {
			s.AwaitLease(callKey, func(string) error { waited = true; return errors.New("that is enough") })
			return waited
		}
		holder, waiter := first.begin(), second.begin()
		if firstWaited, secondWaited := waits(holder), waits(waiter); firstWaited || secondWaited != takes {
			t.Errorf("%s: the first machine waited: %t, and the second: %t", mode, firstWaited, secondWaited)
		}
		holder.End()
		if waits(waiter) {
			t.Errorf("%s: the lease outlived its session", mode)
		}
	}
}

func TestAFetchedEntryIsKeptUnlessTheCacheIsReadOnly(t *testing.T) {
	dir := filledRemote(t)
	for _, keeps := range []bool{true, false} {
		m := newMachine(t, dir)
		m.cache.Settings.ReadOnly = !keeps
		s := m.begin()
		found, err := fetch(s)
		if err != nil || found.Entry == nil || !found.Foreign {
			t.Fatalf("got %+v, %v", found, err)
		}
		must(t, m.cache.Blobs.Verify(blob))
		_, absent := m.cache.Index.Lookup(found.Key)
		if again, err := fetch(s); err != nil || (again.Entry == nil) != keeps {
			t.Errorf("with keeps %t, a second fetch gives %+v, %v", keeps, again, err)
		}
		m.cache.Close()
		if (absent == nil) != keeps || m.cache.Blobs.Has(blob) != keeps {
			t.Errorf("with keeps %t, Lookup gives %v, and the blob outlasts the cache: %t", keeps, absent, m.cache.Blobs.Has(blob))
		}
		m.wantWarning("")
	}
}

func TestADamagedEntryCostsOneWarningAndIsRepaired(t *testing.T) {
	// capitalise leaves a chunk that is well formed, so that only the blob's digest can show the damage.
	capitalise := func(path string) error {
		value, err := os.ReadFile(path)
		if !strings.Contains(string(value), content) {
			return errors.Join(err, errors.New("the chunk doesn't hold the content as it is"))
		}
		return os.WriteFile(path, []byte(strings.Replace(string(value), content, strings.ToUpper(content), 1)), 0o600)
	}
	empty := func(path string) error { return os.Truncate(path, 0) }
	for name, c := range map[string]struct {
		shelf  string
		damage func(path string) error
	}{
		"an empty head": {"entry", empty}, "an empty chunk": {"chunk", empty}, "a lost chunk": {"chunk", os.Remove}, "other content": {"chunk", capitalise},
	} {
		t.Run(name, func(t *testing.T) {
			dir := filledRemote(t)
			must(t, filepath.WalkDir(filepath.Join(dir, "cachier-v1", c.shelf), func(path string, d fs.DirEntry, err error) error {
				if err != nil || d.IsDir() {
					return err
				}
				return c.damage(path)
			}))
			m := newMachine(t, dir)
			s := m.begin()
			if found, err := fetch(s); found.Entry != nil || !remote.IsDamage(err) || m.cache.Blobs.Has(blob) {
				t.Errorf("got %+v, %v", found, err)
			}
			must(t, s.Upload(m.run("out")))
			m.wantWarning("is not used")
			if found, err := fetch(newMachine(t, dir).begin()); found.Entry == nil {
				t.Errorf("after the upload, the next machine gets no entry: %v", err)
			}
		})
	}
}

func TestAnUploadIsSignedForThoseWhoTrustItsKey(t *testing.T) {
	key := t.TempDir() + "/key"
	must(t, signing.Generate(key))
	for signKey, warning := range map[string]string{key: "", "": "it is not signed"} {
		dir := t.TempDir()
		writer, reader := newMachine(t, dir), newMachine(t, dir)
		writer.cache.Settings.SignKey, reader.cache.Settings.TrustKeys = signKey, []string{key + ".pub"}
		must(t, writer.begin().Upload(writer.run("out")))
		if found, err := fetch(reader.begin()); (found.Entry != nil) != (signKey != "") {
			t.Errorf("with the sign-key %q: got %+v, %v", signKey, found, err)
		}
		reader.wantWarning(warning)
	}
}

func TestAnEntryThatWritesElsewhereNeitherGoesNorComes(t *testing.T) {
	dir := t.TempDir()
	writer, reader := newMachine(t, dir), newMachine(t, dir)
	item := writer.run("/elsewhere/out")
	must(t, writer.begin().Upload(item))
	if files, err := os.ReadDir(dir); len(files) > 0 || err != nil {
		t.Errorf("the remote holds %v, %v", files, err)
	}

	// The first release did upload such entries.
	conn, err := writer.tier.Connect()
	must(t, err)
	defer conn.Close()
	must(t, conn.Upload(t.Context(), writer.tier.UploadOf(item, nil)))
	if found, err := fetch(reader.begin()); found.Entry != nil || !errors.As(err, new(cache.UnshareableError)) {
		t.Errorf("got %+v, %v", found, err)
	}
	reader.wantWarning("")
}

func TestARemoteThatCannotBeUsedCostsAllCallsOneWarning(t *testing.T) {
	for warning, set := range map[string]func(*config.Settings){
		"skipping it for a minute": func(s *config.Settings) { s.Remote += "/not/mounted" },
		"the remote is not used":   func(s *config.Settings) { s.SignKey = s.Dir + "/gone" },
	} {
		m := newMachine(t, t.TempDir())
		set(m.cache.Settings)
		for range 2 {
			s := m.begin()
			if found, err := fetch(s); found.Entry != nil || err != nil {
				t.Errorf("got %+v, %v; want a plain miss", found, err)
			}
			if s.Upload(m.run("out")) == nil {
				t.Error("the upload gives no reason for the log")
			}
			s.End()
		}
		m.wantWarning(warning)
	}
}

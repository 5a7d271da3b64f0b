package cache_test

import (
	"errors"
	"io"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/remote/signing"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/store"
)

// trial is a sound entry on its way into an empty cache. Each case changes one thing about it.
type trial struct {
	t     *testing.T
	cache *cache.Cache
	entry entry.Entry
	parts []byte
	// signer signs the entry, and alter changes it after that.
	signer        signing.Signer
	alter         func(*entry.Sealed)
	mend, forCall bool
	load          func(*cache.Tx) error
}

// newKey returns a signer, and the path of its private key.
func newKey(t *testing.T) (signing.Signer, string) {
	path := filepath.Join(t.TempDir(), "key")
	must(t, signing.Generate(path))
	signer, err := signing.LoadSigner(path)
	must(t, err)
	return signer, path
}

// trust has the cache trust a new key, and returns its signer.
func (x *trial) trust() signing.Signer {
	signer, path := newKey(x.t)
	x.cache.Settings.TrustKeys = []string{path + ".pub"}
	return signer
}

// hold gives the cache an entry of its own under the same key, which is fresher by so much.
func (x *trial) hold(fresher time.Duration) {
	own := entryOf("offered")
	own.Stored, own.Touched = own.Stored.Add(-time.Hour), own.Stored.Add(fresher)
	must(x.t, x.cache.Index.Commit(sealed(x.t, own)))
}

// traced makes the entry that of a traced run, which wrote one file.
func (x *trial) traced(path string) {
	b := blobOf("content")
	set := trace.Set{Version: trace.Current, Outputs: []trace.Output{{Path: path, Kind: trace.File, Digest: b.Digest, Size: b.Size}}}
	set.Root = "/work"
	e := &x.entry
	e.Format, e.Outputs, e.Base, e.Key, e.Trace, e.TraceBlobs = entry.Format3, nil, e.Key, set.Key(e.Key), set.Encode(), set.Blobs()
}

// inCheckout makes the entry one that stays in its checkout.
func (x *trial) inCheckout() {
	e := &x.entry
	if e.Base.IsZero() {
		e.Format, e.Base = entry.Format2, e.Key
	}
	e.Checkout.Root = "/work"
	e.Key = e.Checkout.Key(e.Key)
}

// accept offers the entry, and also reports whether its blobs were asked for.
func accept(t *testing.T, arrange func(*trial)) (item store.Item, loaded bool, err error) {
	x := &trial{t: t, cache: open(t), entry: entryOf("offered", "content"), parts: noParts, alter: func(*entry.Sealed) {}}
	x.load = func(tx *cache.Tx) error { return tx.Put(blobOf("content"), strings.NewReader("content")) }
	arrange(x)
	s, err := entry.Seal(&x.entry, x.parts)
	must(t, err)
	s = x.signer.Sign(s)
	x.alter(&s)
	tx := x.cache.Begin()
	defer tx.Abort()
	item, err = x.cache.Accept(tx, cache.Offer{Sealed: s, Mend: x.mend, ForCall: x.forCall, Load: func(tx *cache.Tx, _ *entry.Entry) error {
		loaded = true
		return x.load(tx)
	}})
	if err == nil {
		must(t, tx.Commit(item))
	}
	return item, loaded, err
}

func TestAcceptTakesASoundEntry(t *testing.T) {
	for name, arrange := range map[string]func(*trial){
		"plain":                          func(*trial) {},
		"signed by a trusted key":        func(x *trial) { x.signer = x.trust() },
		"fresher than ours":              func(x *trial) { x.hold(-time.Second) },
		"as fresh as our damaged one":    func(x *trial) { x.hold(0); x.mend = true },
		"just within the size limits":    func(x *trial) { x.cache.Settings.EntrySizeLimit, x.cache.Settings.MaxSize = 7, 7 },
		"traced":                         func(x *trial) { x.traced("out"); x.forCall = true },
		"of one checkout":                (*trial).inCheckout,
		"traced, and of one checkout":    func(x *trial) { x.traced("out"); x.inCheckout() },
		"not confined, and only to keep": func(x *trial) { x.traced("/elsewhere/out") },
	} {
		t.Run(name, func(t *testing.T) {
			if item, _, err := accept(t, arrange); err != nil || !item.Foreign {
				t.Errorf("got %v, and Foreign is %t", err, item.Foreign)
			}
		})
	}
}

func is(target error) func(error) bool {
	return func(err error) bool { return errors.Is(err, target) }
}

func says(text string) func(error) bool {
	return func(err error) bool { return err != nil && strings.Contains(err.Error(), text) }
}

func isA[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

type refusal struct {
	arrange func(*trial)
	because func(error) bool
}

func TestAcceptRefusesAnEntryBeforeLoadingItsBlobs(t *testing.T) {
	untrusted, mismatch := isA[cache.UntrustedError], says("doesn't match its key")
	for name, c := range map[string]refusal{
		"record cut short": {func(x *trial) { x.alter = func(s *entry.Sealed) { s.Record = s.Record[:80] } }, says("reading an entry")},
		"other parts":      {func(x *trial) { x.alter = func(s *entry.Sealed) { s.Parts = append([]byte{1}, noParts[1:]...) } }, says("parts don't match")},
		"malformed parts":  {func(x *trial) { x.parts = []byte("short") }, says("reading the parts")},

		"unsigned":              {func(x *trial) { x.trust() }, untrusted},
		"signed by another key": {func(x *trial) { x.signer = x.trust(); x.trust() }, untrusted},
		"trusted key is gone":   {func(x *trial) { x.cache.Settings.TrustKeys = []string{x.cache.Dir + "/gone"} }, says("trust-key")},

		"no trace":                  {func(x *trial) { x.entry.Base = keyOf("call") }, says("reading a trace")},
		"trace of another call":     {func(x *trial) { x.traced("out"); x.entry.Base = keyOf("call") }, mismatch},
		"trace with unlisted files": {func(x *trial) { x.traced("out"); x.entry.TraceBlobs = nil }, mismatch},
		"another checkout's key":    {func(x *trial) { x.inCheckout(); x.entry.Checkout.Root = "/other" }, says("reading a trace")},
		"not confined, for a call":  {func(x *trial) { x.traced("/elsewhere/out"); x.forCall = true }, isA[cache.UnshareableError]},

		"older than ours":            {func(x *trial) { x.hold(time.Second) }, is(cache.ErrSuperseded)},
		"as fresh as ours":           {func(x *trial) { x.hold(0) }, is(cache.ErrSuperseded)},
		"older than our damaged one": {func(x *trial) { x.hold(time.Second); x.mend = true }, is(cache.ErrSuperseded)},

		"past entry-size-limit":  {func(x *trial) { x.cache.Settings.EntrySizeLimit = 6 }, is(cache.ErrTooLarge)},
		"past max-size":          {func(x *trial) { x.cache.Settings.MaxSize = 6 }, is(cache.ErrTooLarge)},
		"streams that hide size": {func(x *trial) { x.entry.Streams = entry.Streams{Stdout: 1, Blob: entry.Blob{Size: 1 << 40}} }, is(cache.ErrTooLarge)},
	} {
		t.Run(name, func(t *testing.T) {
			if _, loaded, err := accept(t, c.arrange); loaded || !c.because(err) {
				t.Errorf("got %v, and the blobs were loaded: %t", err, loaded)
			}
		})
	}
}

func TestAcceptRefusesAnEntryForItsBlobs(t *testing.T) {
	for name, c := range map[string]refusal{
		"the load fails": {func(x *trial) { x.load = func(*cache.Tx) error { return io.ErrClosedPipe } }, is(io.ErrClosedPipe)},
		"a blob was sought, and never put": {func(x *trial) {
			x.load = func(tx *cache.Tx) error { tx.Has(blobOf("content")); return nil }
		}, is(artifacts.ErrMissing)},
		// Otherwise an export could name any file of this cache by its digest alone.
		"a blob is here, but didn't come with it": {func(x *trial) {
			put(x.t, x.cache.Begin(), "content")
			x.load = func(*cache.Tx) error { return nil }
		}, is(artifacts.ErrMissing)},
		"malformed streams": {func(x *trial) { x.entry.Streams = entry.Streams{Stdout: 7, Blob: blobOf("content")} }, is(artifacts.ErrMalformed)},
	} {
		t.Run(name, func(t *testing.T) {
			if _, _, err := accept(t, c.arrange); !c.because(err) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestSignVouchesOnlyForOurOwnEntries(t *testing.T) {
	c := open(t)
	_, c.Settings.SignKey = newKey(t)
	for _, foreign := range []bool{false, true} {
		item := sealed(t, entryOf("a"))
		item.Foreign = foreign
		if item, err := c.Sign(item); err != nil || (item.Sealed.Signature == nil) != foreign {
			t.Errorf("with Foreign %t: got the signature %x, %v", foreign, item.Sealed.Signature, err)
		}
	}
}

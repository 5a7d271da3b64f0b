// Package tier puts a remote behind the local cache. It decides when to ask the remote, and makes sure that a failing
// remote costs a call one warning and nothing more.
//
// A Tier is the remote of one process, and each call uses it through a Session. After a local miss, the session looks
// for Candidates and fetches one into the local cache, from which the call replays it. If there is none, the session
// takes the key's lease, so that other machines wait for this run, and uploads the result once it is stored. A remote
// that has failed is paused: for a minute, this machine's calls don't try it.
package tier

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/remote"
)

// Tier is the remote that a cache's settings name, if they name one. Any number of calls may share a Tier, and with it
// one helper process and its limit on connections. Nothing is started until a call needs the remote.
type Tier struct {
	cache *cache.Cache
	// reach returns the remote that the calls share. An error means that they must do without, and has been reported to
	// the user already.
	reach func() (*remote.Remote, error)

	mu       sync.Mutex
	shared   *remote.Remote // nil until reach has made it
	sessions int
}

// New returns the tier behind c. If no remote is set, its Exists reports false.
func New(c *cache.Cache) *Tier {
	t := &Tier{cache: c}
	t.reach = sync.OnceValues(t.newShared)
	return t
}

// Exists reports whether a remote is set, and may be used.
func (t *Tier) Exists() bool { return t.cache.Settings.Remote != "" && !t.cache.Settings.Memory }

// Reads reports whether entries come from the remote.
func (t *Tier) Reads() bool {
	return t.Exists() && t.cache.Settings.RemoteMode != config.RemoteWriteOnly
}

// Writes reports whether entries go to the remote.
func (t *Tier) Writes() bool {
	return t.Exists() && t.cache.Settings.RemoteMode != config.RemoteReadOnly && !t.cache.Settings.ReadOnly
}

// Name returns err with the remote's URL, less its password, in front. It returns nil for nil.
func (t *Tier) Name(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("remote %s: %w", config.Redact(t.cache.Settings.Remote), err)
}

// CheckURL returns an error if a remote is set and its URL is not valid.
func (t *Tier) CheckURL() error {
	if !t.Exists() {
		return nil
	}
	return t.Name(remote.CheckURL(t.cache.Settings.Remote))
}

// Pauses returns the files that keep this machine's calls away from the remote after it has failed or refused them.
func (t *Tier) Pauses() remote.PauseFiles {
	return remote.PauseFilesOf(fsys.Join(cmp.Or(t.cache.Dir, t.cache.Settings.Dir), "remote-pauses"), t.cache.Settings.Remote)
}

// LoadKeys loads the trusted keys if the remote is read, and the signing key if it is written.
func (t *Tier) LoadKeys() (err error) {
	if t.Reads() {
		_, err = t.cache.Trust()
	}
	if err == nil && t.Writes() {
		_, err = t.cache.Signer()
	}
	return err
}

func (t *Tier) options() remote.Options {
	s := t.cache.Settings
	return remote.Options{URL: s.Remote, Timeout: s.RemoteTimeout, Workers: s.MaxWorkers}
}

// Connect makes a new connection, whether or not the remote is paused.
func (t *Tier) Connect() (*remote.Remote, error) {
	return remote.Connect(context.Background(), t.options())
}

func (t *Tier) newShared() (*remote.Remote, error) {
	o := t.options()
	o.PauseFiles, o.Paused = t.Pauses(), t.tellPause
	shared, err := remote.New(o)
	if err = cmp.Or(t.Name(err), t.LoadKeys()); err != nil {
		err = fmt.Errorf("the remote is not used: %w", err)
		t.cache.Report.Fault(err)
		return nil, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.shared = shared
	return shared, nil
}

// tellPause tells the user of a pause. That is a warning if this process began the pause and results can't be fetched
// or uploaded because of it. Otherwise it is only a note.
func (t *Tier) tellPause(p *remote.PausedError) {
	what := "it"
	if p.Kind != remote.Everything {
		what = "them"
	}
	err := fmt.Errorf("%w; skipping %s for a minute", t.Name(p), what)
	switch {
	case p.Inherited:
		t.cache.Report.Notef("%v; skipping %s for now", t.Name(p), what)
	case p.Kind == remote.Leases || p.Kind == remote.Hints:
		t.cache.Report.Notef("%v", err)
	default:
		t.cache.Report.Fault(err)
	}
}

// fault warns of an error from the remote. It skips a pause, which tellPause has reported.
func (t *Tier) fault(err error) {
	if !remote.IsPaused(err) {
		t.cache.Report.Fault(t.Name(err))
	}
}

// Package tier puts a remote behind the local cache. It decides when to ask the
// remote, and sees that its failure costs a call one warning and nothing more.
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

// Tier is the remote of a cache's settings. Any number of calls may share it, and with it one
// helper and its bound on connections. Nothing is started until one of them needs it.
type Tier struct {
	cache *cache.Cache
	// reach returns the calls' remote, or why they must do without. The user has been told that.
	reach func() (*remote.Remote, error)

	mu       sync.Mutex
	shared   *remote.Remote // once reach has made it
	sessions int
}

// New returns the remote behind c, which may be none.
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

// Name puts the remote's name, without its password, before an error.
func (t *Tier) Name(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("remote %s: %w", config.Redact(t.cache.Settings.Remote), err)
}

// CheckURL reports what is wrong with the remote's URL.
func (t *Tier) CheckURL() error {
	if !t.Exists() {
		return nil
	}
	return t.Name(remote.CheckURL(t.cache.Settings.Remote))
}

// Pauses are what keeps this machine's calls from a remote that has failed, or has refused them.
func (t *Tier) Pauses() remote.PauseFiles {
	return remote.PauseFilesOf(fsys.Join(cmp.Or(t.cache.Dir, t.cache.Settings.Dir), "remote-pauses"), t.cache.Settings.Remote)
}

// LoadKeys reads the keys that the mode has a use for.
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

// tellPause warns of a pause that this process began, unless it costs no result.
func (t *Tier) tellPause(p *remote.PausedError) {
	what := "it"
	if p.Kind != remote.Everything {
		what = "them"
	}
	switch err := fmt.Errorf("%w; skipping %s for a minute", t.Name(p), what); {
	case p.Inherited:
		t.cache.Report.Notef("%v; skipping %s for now", t.Name(p), what)
	case p.Kind == remote.Leases || p.Kind == remote.Hints:
		t.cache.Report.Notef("%v", err)
	default:
		t.cache.Report.Fault(err)
	}
}

// fault warns of an error that came of using the remote, unless it is a pause, which has been told of.
func (t *Tier) fault(err error) {
	if !remote.IsPaused(err) {
		t.cache.Report.Fault(t.Name(err))
	}
}

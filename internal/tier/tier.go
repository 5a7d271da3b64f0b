// Package tier puts a remote behind the local cache. It decides when to ask the
// remote, and sees that its failure costs a call one warning and nothing more.
package tier

import (
	"context"
	"fmt"
	"sync"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/remote"
)

// Tier is the remote of a cache's settings. Any number of calls may share it.
// Nothing is started until one of them needs it.
type Tier struct {
	cache *cache.Cache

	mu       sync.Mutex
	conn     *remote.Remote
	off      error // why this process does without the remote
	sessions int
}

// New returns the remote behind c, which may be none.
func New(c *cache.Cache) *Tier { return &Tier{cache: c} }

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

// Pause is what keeps this machine's calls from a remote that has failed.
func (t *Tier) Pause() remote.Pause {
	return remote.PauseOf(fsys.Join(t.cache.Settings.Dir, "remote-pauses"), t.cache.Settings.Remote)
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

// Connect makes a new connection, whether or not the remote is paused.
func (t *Tier) Connect() (*remote.Remote, error) {
	s := t.cache.Settings
	return remote.Connect(context.Background(), remote.Options{URL: s.Remote, Timeout: s.RemoteTimeout, Workers: s.MaxWorkers})
}

// reach returns the calls' connection, or why they must do without. The user has been told that.
func (t *Tier) reach() (*remote.Remote, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.noticeFailure(); t.conn != nil || t.off != nil {
		return t.conn, t.off
	}
	if reason, paused := t.Pause().Reason(); paused {
		t.off = fmt.Errorf("the remote is skipped for a minute after a failure: %s", reason)
		t.cache.Report.Notef("%v", t.off)
	} else if err := t.LoadKeys(); err != nil {
		t.off = fmt.Errorf("the remote is not used: %w", err)
		t.cache.Report.Fault(t.off)
	} else if t.conn, err = t.Connect(); err != nil {
		t.giveUp(err)
	}
	return t.conn, t.off
}

// noticeFailure also learns of one that only a lease has met.
func (t *Tier) noticeFailure() {
	if t.conn != nil && t.conn.Err() != nil {
		t.giveUp(t.conn.Err())
	}
}

// giveUp warns of a failure, and spares other processes the same wait.
func (t *Tier) giveUp(err error) {
	t.Pause().Begin(err.Error())
	t.hangUp()
	t.off = t.Name(err)
	t.cache.Report.Fault(fmt.Errorf("%w; skipping it for a minute", t.off))
}

func (t *Tier) hangUp() {
	if t.conn != nil {
		t.conn.Close()
		t.conn = nil
	}
}

// fault warns of an error that came of using the remote. If the remote itself has failed, it returns that.
func (t *Tier) fault(err error) (failure error) {
	if _, failure = t.reach(); failure == nil {
		t.cache.Report.Fault(t.Name(err))
	}
	return failure
}

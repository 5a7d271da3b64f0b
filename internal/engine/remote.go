package engine

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/internal/remote/signing"
	"github.com/cachier-cli/cachier/store"
)

// tier is the remote behind the local store. Nothing is started until a call misses.
type tier struct {
	conn   *remote.Remote
	trust  signing.Trust
	signer signing.Signer
	// off is why this process does without the remote.
	off error
	// repair says that the remote's entry was damaged, so the upload is to replace all of it.
	repair   bool
	attempts []attempt
	// borrowed holds the entries fetched under --read-only, which the index never sees.
	borrowed []store.Found

	mu    sync.Mutex // a blocked output releases the lease from another goroutine
	lease *remote.Lease
}

func (e *Engine) hasRemote() bool { return e.settings.Remote != "" && !e.settings.Memory }

func (e *Engine) readsRemote() bool {
	return e.hasRemote() && e.settings.RemoteMode != config.RemoteWriteOnly
}

func (e *Engine) writesRemote() bool {
	return e.hasRemote() && e.settings.RemoteMode != config.RemoteReadOnly && !e.settings.ReadOnly
}

// aboutRemote puts the remote's name, without its password, before an error.
func (e *Engine) aboutRemote(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("remote %s: %w", config.Redact(e.settings.Remote), err)
}

func (e *Engine) checkRemoteURL() error {
	if !e.hasRemote() {
		return nil
	}
	if err := remote.CheckURL(e.settings.Remote); err != nil {
		return usage("", "%v", e.aboutRemote(err))
	}
	return nil
}

func (e *Engine) pause() remote.Pause {
	return remote.PauseOf(fsys.Join(e.cacheDir(), "remote-pauses"), e.settings.Remote)
}

// loadKeys reads the keys that the mode has a use for.
func (e *Engine) loadKeys() (err error) {
	if e.readsRemote() {
		e.warnOfEmptyTrust()
		if e.tier.trust, err = signing.LoadTrust(e.settings.TrustKeys); err != nil {
			return fmt.Errorf("trust-key: %w", err)
		}
	}
	if e.writesRemote() {
		if e.tier.signer, err = signing.LoadSigner(e.settings.SignKey); err != nil {
			return fmt.Errorf("sign-key: %w", err)
		}
	}
	return nil
}

func (e *Engine) connect() (err error) {
	s := e.settings
	e.tier.conn, err = remote.Connect(context.Background(), remote.Options{URL: s.Remote, Timeout: s.RemoteTimeout, Workers: s.MaxWorkers})
	return err
}

// reach returns the remote, or nil if the call must do without it.
func (c *call) reach() *remote.Remote {
	c.noticeRemoteFailure()
	t := &c.tier
	if t.conn != nil || t.off != nil {
		return t.conn
	}
	if reason, paused := c.pause().Reason(); paused {
		t.off = fmt.Errorf("the remote is skipped for a minute after a failure: %s", reason)
		c.notef("%v", t.off)
	} else if err := c.loadKeys(); err != nil {
		t.off = fmt.Errorf("the remote is not used: %w", err)
		c.fault(t.off)
	} else if err := c.connect(); err != nil {
		c.giveUpRemote(err)
	}
	return t.conn
}

// noticeRemoteFailure also learns of one that only the lease has met.
func (c *call) noticeRemoteFailure() {
	if conn := c.tier.conn; conn != nil && conn.Err() != nil {
		c.giveUpRemote(conn.Err())
	}
}

// giveUpRemote warns of a failure, and spares other processes the same wait.
func (c *call) giveUpRemote(err error) {
	c.pause().Begin(err.Error())
	c.hangUp()
	c.tier.off = c.aboutRemote(err)
	c.fault(fmt.Errorf("%w; skipping it for a minute", c.tier.off))
}

// remoteFault warns of an error that came of using the remote, which may or may not have failed.
func (c *call) remoteFault(err error) {
	if c.reach() != nil {
		c.fault(c.aboutRemote(err))
	}
}

// hangUp releases the lease and ends the helper.
func (e *Engine) hangUp() {
	e.releaseLease()
	if e.tier.conn != nil {
		e.tier.conn.Close()
		e.tier.conn = nil
	}
}

func (e *Engine) closeRemote() {
	e.hangUp()
	if e.tier.borrowed != nil && e.index != nil {
		e.settleBlobs(true)
	}
}

// transferring shows a transfer's progress, until end is called.
func (e *Engine) transferring(what string) (progress remote.Progress, end func()) {
	return func(done, total int64) { e.report.Progress(what, done, total) }, e.report.EndProgress
}

// upload sends a result that was just stored.
func (c *call) upload(item store.Item) {
	if !c.writesRemote() {
		return
	}
	// This machine's waiters needn't sit through it. Those of others must.
	c.releaseLock()
	defer c.releaseLease()
	if err := checkShareable(item.Entry); err != nil {
		c.notef("not uploaded, since no other cache may use it: %v", err)
		return
	}
	err := errors.New("the remote is out of reach")
	if c.reach() != nil {
		progress, end := c.transferring("uploading")
		err = c.send(c.signed(item), progress)
		end()
	}
	if err == nil {
		c.notef("uploaded %s", item.Key.Short())
		return
	}
	if c.remoteFault(fmt.Errorf("not uploaded: %w", err)); c.tier.off != nil {
		err = c.tier.off
	}
	c.log(store.NotUploaded, err.Error())
}

func (e *Engine) signed(item store.Item) store.Item {
	if !item.Foreign { // a key vouches for what this machine made, not for what it was sent
		item.Sealed = e.tier.signer.Sign(item.Sealed)
	}
	return item
}

func (e *Engine) send(item store.Item, progress remote.Progress) error {
	return e.tier.conn.Upload(context.Background(), remote.Upload{
		Entry: item.Entry, Sealed: item.Sealed, Repair: e.tier.repair, Progress: progress,
		Open: func(b entry.Blob) (remote.Content, error) {
			file, _, err := fsys.Open(e.blobs.Path(b.Digest))
			return file, err
		},
	})
}

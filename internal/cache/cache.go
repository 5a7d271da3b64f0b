// Package cache opens the local cache, and has the rules for what enters it and what leaves it.
//
// A Cache joins the index, the blobs and the locks of one directory. A result is stored through a Tx, which owns the
// result's blobs until its entry is committed. An entry from a remote or an export comes in only through Accept, and an
// entry that goes out is signed by Sign. Expired says when an entry is too old.
package cache

import (
	"fmt"
	"os"
	"sync"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/remote/signing"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
	"github.com/cachier-cli/cachier/lock"
	"github.com/cachier-cli/cachier/store"
)

// Reporter gives messages to the user. Its methods may be called from any goroutine.
type Reporter interface {
	// Warn tells of something surprising that kept a result from being stored or used.
	Warn(error)
	// Fault tells of something wrong with the cache or the remote. One fault tends to cause others, so only the first
	// is shown as a warning.
	Fault(error)
	// Notef tells a decision and its reason.
	Notef(format string, args ...any)
	// Progress tells how far long work has come. A total of zero is unknown.
	Progress(what string, done, total int64)
	// Busy tells of work on files that may be long, until end is called.
	Busy(what string) (end func())
	// EndProgress removes any progress display, so that a command's output can follow.
	EndProgress()
}

// Cache is the local cache that the settings name. New returns it unopened, so that a subcommand that doesn't need the
// cache never touches it. Open must succeed before Index, Blobs or Locks is used. Any number of calls may then share
// the Cache, until Close.
type Cache struct {
	Settings *config.Settings
	Report   Reporter

	// Open sets these fields. Dir has no symlinks in it, and may be set even if Open fails.
	Dir   string
	Index *store.Store
	Blobs *artifacts.Store
	Locks lock.Dir

	// borrowed holds the blobs that were fetched for hits under --read-only. Close removes them.
	borrowed *Tx

	// Each of these does its work at the first call, and returns the same result from then on. Open opens the cache.
	// Trust loads the public keys whose signatures are accepted, and Signer loads the key that signs.
	Open   func() error
	Trust  func() (signing.Trust, error)
	Signer func() (signing.Signer, error)
}

// New returns a cache that is not open yet.
func New(s *config.Settings, r Reporter) *Cache {
	c := &Cache{Settings: s, Report: r}
	c.Open, c.Trust, c.Signer = sync.OnceValue(c.open), sync.OnceValues(c.loadTrust), sync.OnceValues(c.loadSigner)
	return c
}

func (c *Cache) open() (err error) {
	s := c.Settings
	if err := s.CheckDir(); err != nil {
		return err
	}
	if !s.Memory && s.Origin("dir").Source == config.FromDefault {
		if err := fsys.CheckMayMake(s.Dir); err != nil {
			return hint.Errorf("set CACHIER_DIR, or use sudo -H", "can't begin a cache in %s: %v", s.Dir, err)
		}
	}
	tracer.UsingCache()
	if c.Dir, err = c.prepare(); err == nil {
		c.Blobs, c.Locks = artifacts.New(c.Dir), lock.Dir(fsys.Join(c.Dir, "locks"))
		c.Index, err = store.Open(c.Dir, store.Limits{
			MaxSize: int64(s.MaxSize), MaxEntries: s.MaxEntries, MinFree: int64(s.MinFree), Eviction: store.Policy(s.Eviction),
		}, c.Blobs)
	}
	if err != nil {
		return fmt.Errorf("can't use the cache in %s: %w", s.Dir, err)
	}
	c.Blobs.Hasher, c.borrowed = c.Hasher(), c.Begin()
	return nil
}

// Close removes the borrowed blobs, writes the pending bookkeeping and closes the index. It may be called more than
// once, and on a cache that was never opened.
func (c *Cache) Close() {
	if c.Index != nil {
		c.borrowed.Abort()
		c.NoticeReset()
		c.Index.Close()
		c.Blobs.Close()
		c.Index = nil
	}
}

// Hasher returns a hasher of files. It remembers their digests in the index if the cache is open.
func (c *Cache) Hasher() memo.Hasher {
	h := memo.Hasher{Workers: c.Settings.FileWorkers()}
	if c.Index != nil {
		h.Keeper = c.Index
	}
	return h
}

// NoticeReset warns if the index was corrupt, and has been replaced.
func (c *Cache) NoticeReset() {
	if err := c.Index.TakeReset(); err != nil {
		c.Report.Fault(err)
	}
}

// Replaced reports whether e has been removed or stored anew since it was read. If so, a missing blob of e's is no sign
// of damage.
func (c *Cache) Replaced(e *entry.Entry) bool {
	now, err := c.Index.Lookup(e.Key)
	return err != nil || !now.Stored.Equal(e.Stored)
}

// A Spool is a temporary file in the cache. Where the system allows, it is unlinked at once, so that it vanishes even
// if the process execs or is killed.
type Spool struct{ *os.File }

// NewSpool returns an empty spool.
func (c *Cache) NewSpool() (Spool, error) {
	f, err := c.Blobs.TempFile()
	if err == nil {
		_ = os.Remove(f.Name())
	}
	return Spool{f}, err
}

// Close removes the spool, if there is one.
func (s Spool) Close() {
	if s.File != nil {
		_ = s.File.Close()
		_ = os.Remove(s.Name())
	}
}

// Package cache is the local cache, open: its index, blobs and locks, and the
// rules for what enters it. Any number of calls may share one.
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

// Reporter is how the user is told. It may be called from any goroutine.
type Reporter interface {
	// Warn tells of something surprising that kept a result from being stored or used.
	Warn(error)
	// Fault tells of something wrong with a cache. One tends to bring others, so only the first is a warning.
	Fault(error)
	// Notef tells a decision and its reason.
	Notef(format string, args ...any)
	// Progress tells how far long work has come. A total of zero is unknown.
	Progress(what string, done, total int64)
	// Busy tells of work on files that may be long, until end is called.
	Busy(what string) (end func())
	// EndProgress clears the way for a command's output.
	EndProgress()
}

// Cache is the cache that the settings name.
type Cache struct {
	Settings *config.Settings
	Report   Reporter

	// Open sets these. Dir has no links in it, and is set even if Open fails.
	Dir   string
	Index *store.Store
	Blobs *artifacts.Store
	Locks lock.Dir

	// borrowed has the blobs that were fetched for hits under --read-only. They go when the cache is closed.
	borrowed *Tx

	// Each of these does its work once.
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

// Close finishes the bookkeeping. It may be called more than once.
func (c *Cache) Close() {
	if c.Index != nil {
		c.borrowed.Abort()
		c.NoticeReset()
		c.Index.Close()
		c.Blobs.Close()
		c.Index = nil
	}
}

// Hasher hashes files, and remembers their digests if the cache is open.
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

// Replaced reports whether an entry was evicted or stored anew since it was read. Its blobs may then be rightly gone.
func (c *Cache) Replaced(e *entry.Entry) bool {
	now, err := c.Index.Lookup(e.Key)
	return err != nil || !now.Stored.Equal(e.Stored)
}

// A Spool is a file that goes when it is closed, even by exec, where the system allows.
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

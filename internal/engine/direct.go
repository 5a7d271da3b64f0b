package engine

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/store"
)

// Key returns a call's key. It needs no cache, but is faster with one.
func (e *Engine) Key(c call.Call) (digest.Key, error) {
	_ = e.cache.Open()
	k, err := e.keyOnly(c)
	return k.Key, err
}

// Get replays a call's entry if it is fresh, and otherwise returns cache.ErrNoEntry.
// Its Exit and error are as for Run.
func (e *Engine) Get(c call.Call) (proc.Exit, error) {
	if err := e.mayGet(c); err != nil {
		return proc.Exit{}, err
	}
	k, err := e.keyOnly(c)
	if err != nil {
		return proc.Exit{}, err
	}
	l := e.newLookup(k, mode{})
	h, err := l.once()
	if h != nil {
		return e.replay(k, h)
	}
	if err == nil {
		l.logMiss()
	}
	return proc.Exit{}, cmp.Or(err, cache.ErrNoEntry)
}

// GetKey is Get for the streams alone of the entry whose key starts with prefix. The call needs no command.
func (e *Engine) GetKey(c call.Call, prefix string) (proc.Exit, error) {
	if err := e.mayGet(c); err != nil {
		return proc.Exit{}, err
	}
	item, err := e.cache.ByPrefix(prefix)
	if err != nil {
		return proc.Exit{}, err
	}
	if old := cache.Expired(item.Fresh(), c.Freshness(item.Freshness)); old != nil {
		e.report.Notef("%s", old.Text)
		return proc.Exit{}, cache.ErrNoEntry
	}
	options := *c.Options
	options.Name, c.Options = item.Name, &options
	k := &call.Keyed{Call: c, Key: item.Key, Stdin: call.Stdin{Stdin: proc.NullStdin()}}
	h, err := e.newLookup(k, mode{ignoresOutputs: true}).deliver(call.Candidate{Found: item.Found}, nil)
	if h == nil {
		return proc.Exit{}, cmp.Or(err, cache.ErrNoEntry)
	}
	return e.replay(k, h)
}

// mayGet opens the cache. If the user has turned it off, get finds no entry, just as status and run do.
func (e *Engine) mayGet(c call.Call) error {
	if !c.Options.Enabled || c.Options.SkipCache {
		return fmt.Errorf("%w: %w", cache.ErrNoEntry, c.SwitchedOff())
	}
	return e.cache.Open()
}

// Put stores a call's stdin as its stdout, with its outputs as they are now.
func (e *Engine) Put(c call.Call) error {
	s := c.Options
	switch {
	case s.Stdin:
		return errors.New("put stores standard input as the result, so --stdin can't key on it")
	case s.Trace:
		return errors.New("put runs nothing, so there is nothing for --trace to watch")
	case s.SkipCache:
		return errors.New("put stores an entry, and skip-cache is set")
	case s.ReadOnly:
		return errors.New("put stores an entry, and read-only is set")
	}
	if err := e.cache.Open(); err != nil {
		return err
	}
	k, err := e.parse(c)
	k.Stdin.Stdin = proc.NullStdin()
	if err == nil {
		k, err = k.ComputeKey(e.cache, e.report)
	}
	if err != nil {
		return err
	}
	r, t := &run{streams: e.newRecorder(&k)}, e.newTurn(&k)
	defer r.streams.Close()
	defer t.end()
	if !s.NoStdin {
		if _, err := io.Copy(stdoutOf{r.streams}, c.Streams.In); err != nil {
			return fmt.Errorf("reading standard input: %w", err)
		}
	}
	if err = k.Snapshot.Recheck(e.cache.Hasher()); err == nil {
		result := k.NewEntry(noAgeLimits)
		result.IgnoresStdin = true
		err = e.storeResult(&k, t, r, result)
	}
	if err != nil {
		e.log(&k, store.NotStored, err.Error())
		return fmt.Errorf("not stored: %w", err)
	}
	return nil
}

type stdoutOf struct{ *artifacts.Recorder }

func (w stdoutOf) Write(p []byte) (int, error) {
	w.Recorder.Write(artifacts.Stdout, p)
	return len(p), nil
}

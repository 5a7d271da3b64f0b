package engine

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/store"
)

// Key returns a call's key. It needs no cache, but is faster with one.
func (e *Engine) Key(call Call) (digest.Key, error) {
	_ = e.cache.Open()
	k, err := e.keyOnly(call)
	return k.key, err
}

// Get replays a call's entry if it is fresh, and otherwise returns cache.ErrNoEntry.
// Its Exit and error are as for Run.
func (e *Engine) Get(call Call) (proc.Exit, error) {
	if err := e.mayGet(call); err != nil {
		return proc.Exit{}, err
	}
	k, err := e.keyOnly(call)
	if err != nil {
		return proc.Exit{}, err
	}
	h, m, err := e.lookup(k, e.restore, miss{})
	if h == nil && err == nil && e.asksRemote(k) {
		session := e.remote.Begin()
		h, m, err = e.fetch(k, session, e.restore, m)
		session.End()
	}
	if h != nil {
		return e.replay(k, h)
	}
	if err == nil {
		e.noteMiss(k, m)
	}
	return proc.Exit{}, cmp.Or(err, cache.ErrNoEntry)
}

// GetKey is Get for the streams alone of the entry whose key starts with prefix. The call needs no command.
func (e *Engine) GetKey(call Call, prefix string) (proc.Exit, error) {
	if err := e.mayGet(call); err != nil {
		return proc.Exit{}, err
	}
	item, err := e.cache.ByPrefix(prefix)
	if err != nil {
		return proc.Exit{}, err
	}
	if old := cache.Expired(item.Fresh(), call.freshness(item.Freshness)); old != nil {
		e.report.Notef("%s", old.Text)
		return proc.Exit{}, cache.ErrNoEntry
	}
	options := *call.Options
	options.Name, call.Options = item.Name, &options
	k := &keyedCall{Call: call, key: item.Key, stdin: stdin{Stdin: proc.NullStdin()}}
	h, _, err := e.try(k, leaveOutputs, candidate{Found: item.Found}, nil, miss{})
	if h == nil {
		return proc.Exit{}, cmp.Or(err, cache.ErrNoEntry)
	}
	return e.replay(k, h)
}

// mayGet keeps get in step with status and run when the user has turned the cache off.
func (e *Engine) mayGet(call Call) error {
	if !call.Options.Enabled || call.Options.SkipCache {
		return fmt.Errorf("%w: %w", cache.ErrNoEntry, call.switchedOff())
	}
	return e.cache.Open()
}

// Put stores a call's stdin as its stdout, with its outputs as they are now.
func (e *Engine) Put(call Call) error {
	s := call.Options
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
	k, err := e.parse(call)
	if k.stdin.Stdin = proc.NullStdin(); err == nil {
		k, err = e.computeKey(k)
	}
	if err != nil {
		return err
	}
	r, t := &run{recorder: e.newRecorder(&k)}, e.newTurn(&k)
	defer r.recorder.Close()
	defer t.end()
	if !s.NoStdin {
		if _, err := io.Copy(stdoutOf{r.recorder}, call.Streams.In); err != nil {
			return fmt.Errorf("reading standard input: %w", err)
		}
	}
	if err = k.snapshot.Recheck(e.cache.Hasher()); err == nil {
		result := k.newEntry(forEver)
		result.IgnoresStdin = true
		err = e.save(&k, t, r, result)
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

package engine

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/store"
)

// Key returns the call's key. It needs no cache, but is faster with one.
func (e *Engine) Key() (digest.Key, error) {
	_ = e.open()
	c, err := e.keyedCall()
	return c.key, err
}

// Get replays the call's entry if it is fresh, and otherwise returns ErrNoEntry.
// Its Exit and error are as for Run.
func (e *Engine) Get() (proc.Exit, error) {
	if err := e.mayGet(); err != nil {
		return proc.Exit{}, err
	}
	if err := e.open(); err != nil {
		return proc.Exit{}, err
	}
	c, err := e.keyedCall()
	if err != nil {
		return proc.Exit{}, err
	}
	e.settings.NextTime = false
	hit, err := c.lookup()
	for hit == nil && err == nil && c.fetch() {
		hit, err = c.lookup()
	}
	if err != nil {
		return proc.Exit{}, err
	}
	if hit == nil {
		c.noteMiss()
		return proc.Exit{}, ErrNoEntry
	}
	return c.replay(hit)
}

// GetKey is Get for the streams alone of the entry whose key starts with prefix.
func (e *Engine) GetKey(prefix string) (proc.Exit, error) {
	if err := e.mayGet(); err != nil {
		return proc.Exit{}, err
	}
	item, err := e.byPrefix(prefix)
	if err != nil {
		return proc.Exit{}, err
	}
	if why, _ := judgeAge(item.Fresh(), e.freshness(item.Freshness)); why != nil {
		e.notef("%s", why.Text)
		return proc.Exit{}, ErrNoEntry
	}
	c := &call{Engine: e, key: item.Key, input: input{Stdin: proc.NullStdin()}}
	streams, err := e.blobs.OpenStreams(item.Streams)
	if err != nil {
		c.miss = c.undeliverable(item.Found, err)
		if err := c.strictly(); err != nil {
			return proc.Exit{}, err
		}
		return proc.Exit{}, ErrNoEntry
	}
	e.settings.Name = item.Name
	return c.replay(&hit{Found: item.Found, streams: streams})
}

// mayGet keeps get in step with status and run when the user has turned the cache off.
func (e *Engine) mayGet() error {
	if e.settings.Enabled && !e.settings.SkipCache {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrNoEntry, e.switchedOff())
}

// Put stores stdin as the call's stdout, with its outputs as they are now.
func (e *Engine) Put() (digest.Key, error) {
	s := e.settings
	switch {
	case s.Stdin:
		return digest.Key{}, errors.New("put stores standard input as the result, so --stdin can't key on it")
	case s.Trace:
		return digest.Key{}, errors.New("put runs nothing, so there is nothing for --trace to watch")
	case s.SkipCache:
		return digest.Key{}, errors.New("put stores an entry, and skip-cache is set")
	case s.ReadOnly:
		return digest.Key{}, errors.New("put stores an entry, and read-only is set")
	}
	if err := e.open(); err != nil {
		return digest.Key{}, err
	}
	c, err := e.newCall()
	if c.input.Stdin = proc.NullStdin(); err == nil {
		err = c.computeKey()
	}
	if err != nil {
		return c.key, err
	}
	r := &run{recorder: c.newRecorder()}
	defer r.recorder.Close()
	if !s.NoStdin {
		if _, err := io.Copy(stdoutOf{r.recorder}, os.Stdin); err != nil {
			return c.key, fmt.Errorf("reading standard input: %w", err)
		}
	}
	if err = c.recheckInputs(); err == nil {
		result := c.newEntry()
		result.IgnoresStdin = true
		err = c.save(result, r)
	}
	if err != nil {
		c.log(store.NotStored, err.Error())
		return c.key, fmt.Errorf("not stored: %w", err)
	}
	return c.key, nil
}

type stdoutOf struct{ *artifacts.Recorder }

func (w stdoutOf) Write(p []byte) (int, error) {
	w.Recorder.Write(artifacts.Stdout, p)
	return len(p), nil
}

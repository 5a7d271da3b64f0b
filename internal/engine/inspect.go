package engine

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/keying"
	"github.com/cachier-cli/cachier/lock"
	"github.com/cachier-cli/cachier/store"
)

// Details is one entry whole.
type Details struct {
	Summary
	Entry           *entry.Entry
	Foreign, Signed bool
	// Parts has no digest for a part that may be a secret.
	Parts []keying.Part
	// Files has paths as the call would spell them, from its directory.
	Files   []entry.File
	History []store.Event
	// Observed and Removed are of a traced run, whose other outputs are in Files.
	Observed []Observation
	Removed  []string
}

// Show returns the entry whose key starts with prefix, or ErrNoEntry.
func (e *Engine) Show(prefix string) (Details, error) {
	item, err := e.byPrefix(prefix)
	if err != nil {
		return Details{}, err
	}
	d := Details{Entry: item.Entry, Foreign: item.Foreign, Signed: len(item.Sealed.Signature) > 0, Files: filesOf(item.Entry)}
	rows, err := e.index.Summaries([]digest.Key{item.Key})
	if err != nil {
		return d, err
	}
	if len(rows) == 0 {
		return d, ErrNoEntry
	}
	d.Summary = summaryOf(&rows[0])
	if err := d.addTrace(); err != nil {
		return d, err
	}
	if d.Parts, err = keying.ReadParts(item.Sealed.Parts); err != nil {
		return d, err
	}
	for i := range d.Parts {
		if d.Parts[i].Kind.Secret() {
			d.Parts[i].Digest = digest.Digest{}
		}
	}
	events, err := e.index.Events()
	d.History = slices.DeleteFunc(events, func(event store.Event) bool { return event.Key != item.Key })
	return d, err
}

func filesOf(e *entry.Entry) (files []entry.File) {
	for _, output := range e.Outputs {
		base, _ := pattern.Split(output.Pattern)
		for _, f := range output.Files {
			f.Path = filepath.ToSlash(filepath.Clean(fsys.Join(base, f.Path)))
			files = append(files, f)
		}
	}
	return files
}

// StoredPath returns where an entry's output can be read in place, having checked it.
func (e *Engine) StoredPath(prefix, file string) (string, error) {
	d, err := e.Show(prefix)
	if err != nil {
		return "", err
	}
	abs, _ := filepath.Abs(file)
	for _, f := range d.Files {
		if path := filepath.FromSlash(f.Path); path != filepath.Clean(file) && filepath.Join(d.Dir, path) != abs {
			continue
		}
		if f.Kind != entry.Regular {
			return "", fmt.Errorf("output %q is not a regular file", file)
		}
		return e.blobs.Share(f.Blob)
	}
	return "", noOutputError(file)
}

type noOutputError string

func (n noOutputError) Error() string        { return fmt.Sprintf("the entry has no output %q", string(n)) }
func (n noOutputError) Is(target error) bool { return target == ErrNoEntry }

// Stats returns the cache's figures.
func (e *Engine) Stats() (store.Stats, error) {
	if err := e.open(); err != nil {
		return store.Stats{}, err
	}
	return e.index.Stats()
}

// ResetStats zeroes the counts of hits and misses.
func (e *Engine) ResetStats() error {
	if err := e.open(); err != nil {
		return err
	}
	return e.index.ResetStats()
}

// Log returns the selection's recent events, oldest first. A key, name, profile
// or age also finds the events of entries that are gone.
func (e *Engine) Log(sel Selection) ([]store.Event, error) {
	if err := e.open(); err != nil {
		return nil, err
	}
	var keys []digest.Key
	var err error
	byEntry := len(sel.Tags) > 0 || sel.Stale
	if byEntry {
		var list []Summary
		list, err = e.List(sel)
		keys = keysOf(list)
	} else if sel.Call {
		keys, err = e.selectedKeys(sel)
	}
	if err != nil {
		return nil, err
	}
	events, err := e.index.Events()
	return slices.DeleteFunc(events, func(event store.Event) bool {
		prefixed := func(prefix string) bool { return strings.HasPrefix(event.Key.String(), strings.ToLower(prefix)) }
		return (byEntry || sel.Call) && !slices.Contains(keys, event.Key) ||
			len(sel.Keys) > 0 && !slices.ContainsFunc(sel.Keys, prefixed) ||
			sel.Name != "" && event.Name != sel.Name ||
			sel.Profile != "" && event.Profile != sel.Profile ||
			sel.OlderThan.Set && clock.Now().Sub(event.Time) < sel.OlderThan.Duration
	}), err
}

// ClearLog empties the log.
func (e *Engine) ClearLog() error {
	if err := e.open(); err != nil {
		return err
	}
	return e.index.ClearLog()
}

// Process is a call that is being computed.
type Process struct {
	lock.Holder
	// Background says that it is detached, and Queued that it waits its turn.
	Background, Queued bool
}

// Running returns what is being computed now, oldest first, and then what is queued.
func (e *Engine) Running() ([]Process, error) {
	if err := e.open(); err != nil {
		return nil, err
	}
	var all []Process
	for _, h := range e.locks.Holders(lock.Running) {
		all = append(all, Process{Holder: h})
	}
	for _, h := range e.locks.Holders(lock.Background) {
		if i := slices.IndexFunc(all, func(p Process) bool { return p.PID == h.PID }); i >= 0 {
			all[i].Background = true
		} else {
			all = append(all, Process{Holder: h, Background: true, Queued: true})
		}
	}
	return all, nil
}

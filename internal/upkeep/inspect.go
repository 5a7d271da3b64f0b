package upkeep

import (
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/keying"
	"github.com/cachier-cli/cachier/lock"
	"github.com/cachier-cli/cachier/store"
)

// Details is all that show tells of one entry.
type Details struct {
	Summary
	Entry           *entry.Entry
	Foreign, Signed bool
	// Parts is what went into the key. The digest of a part that may be a secret is zeroed.
	Parts []keying.Part
	// Files has paths as the call would spell them, from its directory.
	Files   []entry.File
	History []store.Event
	// Observed is what the run relied on, beyond its key. Files and Removed are what it changed.
	Observed []Observation
	Removed  []string
}

// Show returns the entry whose key starts with prefix, or cache.ErrNoEntry.
func (c Local) Show(prefix string) (Details, error) {
	item, err := c.ByPrefix(prefix)
	if err != nil {
		return Details{}, err
	}
	d := Details{Entry: item.Entry, Foreign: item.Foreign, Signed: len(item.Sealed.Signature) > 0}
	d.addOutputs()
	rows, err := c.Index.Summaries([]digest.Key{item.Key})
	if err != nil {
		return d, err
	}
	if len(rows) == 0 {
		return d, cache.ErrNoEntry
	}
	d.Summary = rows[0]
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
	events, err := c.Index.Events()
	d.History = slices.DeleteFunc(events, func(event store.Event) bool { return event.Key != item.Key })
	return d, err
}

// addOutputs sorts the declared outputs into what the run wrote, left alone and removed.
func (d *Details) addOutputs() {
	for _, f := range artifacts.Files(d.Entry.Outputs) {
		if f.Untouched && d.Entry.Format != entry.Format1 {
			d.Observed = append(d.Observed, Observation{Path: f.Path, How: "found", Digest: f.Blob.Digest})
		} else {
			d.Files = append(d.Files, f)
		}
	}
	for _, output := range d.Entry.Outputs {
		base, _ := pattern.Split(output.Pattern)
		for _, rel := range output.Removed {
			d.Removed = append(d.Removed, path.Join(base, rel))
		}
	}
}

// StoredPath checks the blob that holds an entry's output file, and returns the blob's path, where it can be read in
// place. The error matches cache.ErrNoEntry if there is no such entry or no such output.
func (c Local) StoredPath(prefix, file string) (string, error) {
	d, err := c.Show(prefix)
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
		return c.Blobs.Share(f.Blob)
	}
	return "", noOutputError(file)
}

type noOutputError string

func (n noOutputError) Error() string        { return fmt.Sprintf("the entry has no output %q", string(n)) }
func (n noOutputError) Is(target error) bool { return target == cache.ErrNoEntry }

// Stats returns the cache's figures. With reset, it first zeroes the counts of hits and misses.
func (c Local) Stats(reset bool) (store.Stats, error) {
	err := c.Open()
	if err == nil && reset {
		err = c.Index.ResetStats()
	}
	if err != nil {
		return store.Stats{}, err
	}
	return c.Index.Stats()
}

// Log returns the recent events of the selected entries, oldest first. A selection by key, name, profile or age also
// finds the events of entries that have been removed.
func (c Local) Log(sel Selection) ([]store.Event, error) {
	if err := c.Open(); err != nil {
		return nil, err
	}
	var keys []digest.Key
	var err error
	byEntry, byCall := len(sel.Tags) > 0 || sel.Stale, !sel.Call.IsZero()
	if byEntry {
		var list []Summary
		list, err = c.List(sel)
		keys = keysOf(list)
	} else if byCall {
		keys, err = c.selectedKeys(sel)
	}
	if err != nil {
		return nil, err
	}
	events, err := c.Index.Events()
	return slices.DeleteFunc(events, func(event store.Event) bool {
		prefixed := func(prefix string) bool { return strings.HasPrefix(event.Key.String(), strings.ToLower(prefix)) }
		return (byEntry || byCall) && !slices.Contains(keys, event.Key) ||
			len(sel.Keys) > 0 && !slices.ContainsFunc(sel.Keys, prefixed) ||
			sel.Name != "" && event.Name != sel.Name ||
			sel.Profile != "" && event.Profile != sel.Profile ||
			sel.OlderThan.Set && clock.Now().Sub(event.Time) < sel.OlderThan.Duration
	}), err
}

// ClearLog empties the log.
func (c Local) ClearLog() error {
	if err := c.Open(); err != nil {
		return err
	}
	return c.Index.ClearLog()
}

// Process is a call whose command is running, or is queued to run.
type Process struct {
	lock.Holder
	// Background says that it is detached, and Queued that it waits its turn.
	Background, Queued bool
}

// Running returns the calls whose commands are running, oldest first, and then those that are queued.
func (c Local) Running() ([]Process, error) {
	if err := c.Open(); err != nil {
		return nil, err
	}
	var all []Process
	for _, h := range c.Locks.Holders(lock.Running) {
		all = append(all, Process{Holder: h})
	}
	for _, h := range c.Locks.Holders(lock.Background) {
		if i := slices.IndexFunc(all, func(p Process) bool { return p.PID == h.PID }); i >= 0 {
			all[i].Background = true
		} else {
			all = append(all, Process{Holder: h, Background: true, Queued: true})
		}
	}
	return all, nil
}

package engine

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
	"github.com/cachier-cli/cachier/keying"
	"github.com/cachier-cli/cachier/store"
)

// The key of a traced call names no entry. It is the base of up to sixteen, each
// with the observations of one run, and the one that holds now is the answer.

// tracing is what a traced call carries from one step to the next.
type tracing struct {
	view *trace.View
	tree *trace.Tree // the files at the last look
	// found is the set of the entry that the last look found, or else the latest that didn't hold.
	found, latest *trace.Set
	// damaged lists the entries that could not be read.
	damaged []digest.Key
}

// traceFacts is what --trace adds to the key.
func (c *call) traceFacts() []keying.Part {
	s := c.settings
	if !s.Trace {
		return nil
	}
	parts := []keying.Part{
		{Kind: keying.Flag, Name: "--trace", Detail: strconv.Itoa(trace.Version)},
		{Kind: keying.Flag, Name: "umask", Detail: fmt.Sprintf("%04o", tracer.Umask())},
	}
	parts = append(parts, excludeParts(c.place, s.Excludes)...)
	for _, fact := range tracer.Inherited() {
		parts = append(parts, keying.Part{Kind: keying.Flag, Name: "descriptor " + fact})
	}
	for _, variable := range trace.Environment(userEnviron(), s.IgnoreEnvs) {
		name, value, _ := strings.Cut(variable, "=")
		parts = append(parts, keying.Part{Kind: keying.Env, Name: name, Digest: digest.OfString(value)})
	}
	return parts
}

func (c *call) view() trace.View {
	if c.tracing.view == nil {
		c.tracing.view = new(traceView(c.place, c.settings, c.outputs, c.dir, os.Getenv))
	}
	return *c.tracing.view
}

func (c *call) newTree() *trace.Tree {
	return &trace.Tree{View: c.view(), Hasher: c.hasher(), Call: c.key}
}

// lookupEntry returns the entry under the call's key or, for a traced call, the
// one whose observations hold.
func (c *call) lookupEntry() (store.Found, error) {
	if !c.settings.Trace {
		return c.stored(c.key)
	}
	t := &c.tracing
	t.tree, t.found, t.latest, t.damaged = c.newTree(), nil, nil, nil
	keys, err := c.variants()
	var best store.Found
	for _, key := range keys {
		found, set, damage := c.variant(key)
		switch {
		case errors.Is(damage, store.ErrNotFound):
		case damage != nil:
			err = damage
		case t.tree.Holds(set):
			why, _ := c.judge(found)
			if why == nil || t.found == nil {
				best, t.found = found, set
			}
			if why == nil {
				return best, nil
			}
		case t.latest == nil:
			t.latest = set
		}
	}
	switch {
	case t.found != nil:
		return best, nil
	case err != nil:
		return best, err
	}
	return best, store.ErrNotFound
}

// variant reads one of the call's entries.
func (c *call) variant(key digest.Key) (store.Found, *trace.Set, error) {
	found, err := c.stored(key)
	var set *trace.Set
	if err == nil {
		if set, err = c.setOf(found.Entry); err != nil {
			err = fmt.Errorf("%w: %w", store.ErrDamaged, err)
		}
	}
	if errors.Is(err, store.ErrDamaged) {
		c.tracing.damaged = append(c.tracing.damaged, key)
	}
	return found, set, err
}

func (c *call) setOf(e *entry.Entry) (*trace.Set, error) {
	set, err := trace.Decode(e.Trace)
	if err == nil && (e.Base != c.key || set.Key(c.key) != e.Key || !slices.Equal(set.Blobs(), e.TraceBlobs)) {
		err = errors.New("its observations don't match its key or its files")
	}
	return set, err
}

// holds reports whether a run would find what e's run found. It needs none of e's blobs.
func (c *call) holds(e *entry.Entry) bool {
	if !c.settings.Trace {
		return true
	}
	if c.tracing.tree == nil {
		c.tracing.tree = c.newTree()
	}
	set, err := c.setOf(e)
	return err == nil && c.tracing.tree.Holds(set)
}

// traceReasons says how the files differ from what the call's latest run found.
func (c *call) traceReasons() (reasons []Reason) {
	if c.tracing.latest == nil {
		return nil
	}
	kinds := [...]ReasonKind{trace.Changed: ReasonFileChanged, trace.Added: ReasonFileAdded, trace.Removed: ReasonFileRemoved}
	told := map[string]bool{}
	for d := range c.tracing.tree.Differences(c.tracing.latest) {
		if !told[d.Path] {
			told[d.Path] = true
			reasons = append(reasons, Reason{Kind: kinds[d.Change], Name: d.Path, Text: d.String()})
		}
	}
	return reasons
}

// firstDamaged is the entry to name in a message. Zero means the call's own.
func (t *tracing) firstDamaged() (key digest.Key) {
	if len(t.damaged) > 0 {
		key = t.damaged[0]
	}
	return key
}

package engine

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/hint"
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
	// halfDone is a replay that failed too late for the command to make up for it.
	halfDone error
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
	for _, text := range s.Excludes {
		if p, err := c.place.Parse(text); err == nil && strings.Contains(strings.TrimSuffix(text, "/"), "/") {
			if text = p.Name; !strings.Contains(text, "/") {
				text = "./" + text // unlike a bare name, it matches in one place
			}
		}
		parts = append(parts, keying.Part{Kind: keying.Flag, Name: "--exclude " + strings.TrimSuffix(text, "/")})
	}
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
	if t := &c.tracing; t.view == nil {
		t.view = &trace.View{Dir: c.place.Dir, Root: c.place.Root}
		if c.place.AnyDir { // the key doesn't say where below the root we are
			t.view.Root, t.view.AnyDir = c.place.Dir, true
		}
		t.view.LeaveOut(c.dir)
		t.view.LeaveOutPrivate(os.Getenv)
		for _, text := range c.settings.Excludes {
			t.view.Exclude(text)
		}
		for _, output := range c.outputs {
			if c.settings.Clean { // the command never finds what is there, and a hit replaces it whole
				t.view.LeaveOut(output.Path())
			}
		}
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

// traceBlobs is the content store, as a replay sees it.
type traceBlobs struct{ *artifacts.Store }

func (b traceBlobs) Holds(blob entry.Blob) bool { return b.Verify(blob) == nil }

func (c *call) planTraced(found store.Found) (*trace.Replay, error) {
	replay, err := c.tracing.tree.Plan(c.tracing.found, traceBlobs{c.blobs}, found.Foreign)
	if in, ok := errors.AsType[*trace.ObstacleError](err); ok {
		path := c.place.Abs(in.Path)
		return nil, &artifacts.ConflictError{Path: path, Cause: errors.New(in.Why)}
	}
	return replay, err
}

// restoreTraced puts the traced outputs in place, and has declared do the same
// for the declared ones. Neither changes a file unless both can be restored.
func (c *call) restoreTraced(found store.Found, declared func() error) error {
	if !c.settings.Trace {
		return declared()
	}
	replay, err := c.planTraced(found)
	if err != nil {
		return err
	}
	defer replay.Discard()
	if err := replay.Stage(); err != nil {
		return err
	}
	if err := declared(); err != nil {
		return err
	}
	if err = replay.Commit(); errors.Is(err, trace.ErrHalfDone) {
		c.tracing.halfDone = hint.With(err, "see to the files that it changes, then run it with --overwrite")
	}
	return err
}

// canRestoreTraced is restoreTraced's checks alone.
func (c *call) canRestoreTraced(found store.Found) error {
	if !c.settings.Trace {
		return nil
	}
	replay, err := c.planTraced(found)
	if err != nil {
		return err
	}
	for _, blob := range replay.Needs() {
		if err := c.blobs.Verify(blob); err != nil {
			return err
		}
	}
	return nil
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

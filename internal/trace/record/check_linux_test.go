package record

import (
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/trace"
)

func TestOnlyASetThatFailsIsRuledOut(t *testing.T) {
	states := []string{"b=1", "a=1 b=1", "a=2 b=1", "a=22 b=1", "a=2 b=2", "a/ b=1", "a->b b=1", "a->b b=2"}
	w, sets := newWorld(t), map[string]*trace.Set{}
	for _, state := range states {
		w.reset(strings.Fields(state)...)
		sets[state] = w.mustRecord(func(w *world) { w.read("a"); w.read("b") })
	}
	for _, now := range states {
		w.reset(strings.Fields(now)...)
		for _, tried := range states {
			tree := w.tree()
			if tree.Holds(sets[tried]) != (tried == now) || tree.RulesOut(sets[now].Encode()) {
				t.Errorf("with %s, after a look at %s, the wrong set holds", now, tried)
			}
		}
	}

	w.reset("a=3", "b=1")
	tree := w.tree()
	tree.Holds(sets["a=22 b=1"])
	for _, state := range states {
		if !tree.RulesOut(sets[state].Encode()) {
			t.Errorf("%s is not ruled out by a alone", state)
		}
	}
}

//go:build unix

package restore

import (
	"errors"
	"testing"
)

func TestConfine(t *testing.T) {
	const present = "far/ far/tool=1 p/ p/.git/ p/.git/config=1 p/cache/ p/src/ p/src/deep/ p/src/deep/l->../.. " +
		"p/mine->../far p/gen/ p/gen/d->../src/deep p/gen/kept->../../far"
	for name, c := range map[string]struct {
		declared, targets string // traced, if nothing is declared
		cause             error
	}{
		"a declared link out":            {"p/dist", "p/dist->$W/far", errLeadsOut},
		"a relative one":                 {"p/dist", "p/dist->../far", errLeadsOut},
		"one to a file":                  {"p/dist", "p/dist->../far/tool", errLeadsOut},
		"one to nothing yet":             {"p/dist", "p/dist/ p/dist/l->../../later", errLeadsOut},
		"a later call's declared path":   {"p/dist", "p/dist/ p/dist/sub->../../far", errLeadsOut},
		"a traced link out":              {"", "p/dist->../far", errLeadsOut},
		"a chain through the user's":     {"p/dist", "p/dist->mine", errLeadsOut},
		"a chain within the entry":       {"", "p/a->b/kept p/b->gen", errLeadsOut},
		"a chain for a later entry":      {"p/dist", "p/dist->b/c/../far", errLeadsOut},
		"a link to the root":             {"p/dist", "p/dist->.", errLeadsOut},
		"a link into .git":               {"p/dist", "p/dist->.git", errLeadsOut},
		"a link into the cache":          {"p/dist", "p/dist->cache", errLeadsOut},
		"a link that only seems present": {"p/gen", "p/gen/ p/gen/d/ p/gen/d/l->../..", errLeadsOut},
		"a link inside":                  {"p/current", "p/current->src", nil},
		"a link to nothing inside":       {"p/dist", "p/dist/ p/dist/l->../later", nil},
		"a loop":                         {"", "p/a->b p/b->a", nil},
		"a virtual environment":          {"p/venv", "p/venv/ p/venv/py->py3 p/venv/py3->$W/far/tool", nil},
		"a link within an output":        {"out", "out/ out/lib/ out/lib64->lib", nil},
		"a link that is there already":   {"p/mine", "p/mine->../far", nil},

		"through a declared link": {"p/mine", "p/mine/ p/mine/x=1", errThroughLink},
		"a declared link's mode":  {"p/mine", "p/mine/", errThroughLink},
		"through a link above":    {"p/mine/x", "p/mine/x=1", errThroughLink},
		"over a declared link":    {"p/mine", "p/mine=1", nil},

		"a hook":                {"", "p/.git/hooks/ p/.git/hooks/pre-commit=1", errInGit},
		"in other letters":      {"", "p/.GIT/config=1", errInGit},
		"a removal in .git":     {"", "-p/.git/config", errInGit},
		"a .git among sources":  {"", "p/src/.git=1", errInGit},
		"a hard link into .git": {"", "p/x<=p/.git/config", errInGit},
		"a clone":               {"", "p/dep/ p/dep/.git/ p/dep/.git/config=1 p/.gitignore=1", nil},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, present)
			targets := w.traced(c.targets)
			if c.declared != "" {
				targets = w.declared(c.declared, c.targets)
			}
			err := Bounds{Root: w.abs("p"), Logical: w.abs("p"), Cache: w.abs("p/cache")}.Confine(targets)
			if conflict, ok := errors.AsType[*ConflictError](err); ok {
				err = conflict.Cause
			}
			if !errors.Is(err, c.cause) {
				t.Errorf("got %v, want %v", err, c.cause)
			}
		})
	}
}

package outputs

import (
	"cmp"
	"strings"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/restore"
	"github.com/cachier-cli/cachier/internal/shell"
)

// suspects are the outputs that a call with no inputs has on its command line. The command may rewrite them in place, as
// strip does, and then the key says nothing of what the result came from. So the entry records what the run found there.
type suspects struct {
	// named has the arguments. mentioned has the words of shell text, which may just as well be
	// a directory to make, and so count only if the run found a file there.
	named, mentioned map[string]bool
}

func findSuspects(k *call.Keyed) suspects {
	if len(k.Outputs) == 0 || len(k.Args) == 0 || k.Options.Trace || k.Stdin.Keyed || k.Snapshot.HasInputs() {
		return suspects{}
	}
	s := suspects{map[string]bool{}, map[string]bool{}}
	add := func(to map[string]bool, word string) {
		_, value, _ := strings.Cut(word, "=")
		for _, path := range []string{word, value} {
			if path != "" && k.Outputs.Covers(k.Place.Abs(path)) {
				to[k.Place.Abs(path)] = true
			}
		}
	}
	for _, arg := range k.Args[1:] {
		if k.Options.Shell == "" {
			add(s.named, arg)
		}
		for _, word := range shell.Operands(arg) {
			add(s.mentioned, word)
		}
	}
	return s
}

func (s suspects) isNamed(path string) bool {
	for ; len(s.named) > 0 && path != fsys.Parent(path); path = fsys.Parent(path) {
		if s.named[path] {
			return true
		}
	}
	return false
}

func (s suspects) include(path string) bool { return s.mentioned[path] || s.isNamed(path) }

// guardInPlace lets declared targets replace only what their run found, wherever it may have worked on that.
func guardInPlace(k *call.Keyed, targets []restore.Target, format entry.Format) {
	rewritten, suspects := k.Snapshot.Rewritten(), findSuspects(k)
	for i := range targets {
		t := &targets[i]
		if was, keyed := rewritten[t.Path]; keyed {
			t.InPlace, t.Seen = true, &fsys.Info{Kind: fsys.KindFile, Stamp: was.Stamp}
			t.Consumed = &entry.Blob{Digest: was.Digest, Size: was.Stamp.Size}
		} else if t.Found != nil || suspects.isNamed(t.Path) || format == entry.Format1 && suspects.mentioned[t.Path] {
			t.InPlace, t.Consumed = true, t.Found
		}
	}
}

// Observe notes the state of the declared outputs just before a run. It returns an error beside that state if
// the run's result won't be fit to store.
func Observe(k *call.Keyed, c *cache.Cache) (*artifacts.Before, error) {
	before := c.Blobs.Observe(k.Outputs)
	k.Snapshot.Settle()
	before.Know(k.Snapshot)
	return before, cmp.Or(k.Snapshot.RecheckInPlace(c.Hasher()), c.Blobs.NoteContent(before, findSuspects(k).include))
}

package engine

import (
	"strings"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/restore"
)

// markInPlace marks the outputs that -i or --optional-input gives too.
func (k *keyedCall) markInPlace() {
	if len(k.outputs) == 0 {
		return
	}
	for _, texts := range [][]string{k.Options.Inputs, k.Options.OptionalInputs} {
		inputs, _ := k.place.ParseFlag(texts) // keying reports a bad one
		for _, input := range inputs {
			for i := range k.outputs {
				k.outputs[i].InPlace = k.outputs[i].InPlace || k.outputs[i].Name == input.Name
			}
		}
	}
}

// suspects are the outputs that a call with no input names. Its command may work on
// them in place, and then its key says nothing of what the result came from.
type suspects struct {
	// named are arguments. mentioned are words of shell text, which may as well be
	// a directory to make, and so count only as a file that the run found.
	named, mentioned map[string]bool
}

func (k *keyedCall) findSuspects() suspects {
	if len(k.outputs) == 0 || len(k.Args) == 0 || k.Options.Trace || k.stdin.keyed || k.snapshot.HasInputs() {
		return suspects{}
	}
	s := suspects{map[string]bool{}, map[string]bool{}}
	add := func(to map[string]bool, word string) {
		_, value, _ := strings.Cut(word, "=")
		for _, path := range []string{word, value} {
			if path != "" && k.outputs.Covers(k.place.Abs(path)) {
				to[k.place.Abs(path)] = true
			}
		}
	}
	for _, arg := range k.Args[1:] {
		if k.Options.Shell == "" {
			add(s.named, arg)
		}
		for _, word := range operands(arg) {
			add(s.mentioned, word)
		}
	}
	return s
}

// wordEnds are the characters that end a word of shell text.
const wordEnds = " \t\n;&|<>()"

// operands returns the words of shell text, less those that > overwrites.
func operands(text string) (words []string) {
	for text != "" {
		rest := strings.TrimLeft(text, wordEnds)
		overwritten := strings.Count(text[:len(text)-len(rest)], ">") == 1
		var word string
		if word, text = cutWord(rest); !overwritten {
			words = append(words, word)
		}
	}
	return words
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
func (k *keyedCall) guardInPlace(targets []restore.Target, format entry.Format) {
	rewritten := k.snapshot.Rewritten()
	for i := range targets {
		t := &targets[i]
		if was, keyed := rewritten[t.Path]; keyed {
			t.InPlace, t.Seen = true, &fsys.Info{Kind: fsys.KindFile, Stamp: was.Stamp}
			t.Consumed = &entry.Blob{Digest: was.Digest, Size: was.Stamp.Size}
		} else if t.Found != nil || k.suspects.isNamed(t.Path) || format == entry.Format1 && k.suspects.mentioned[t.Path] {
			t.InPlace, t.Consumed = true, t.Found
		}
	}
}

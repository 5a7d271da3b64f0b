package e2e

import (
	"bytes"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/bundle"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// importEdited moves the sandbox to an empty cache, and imports there the
// entries of its old one, each edited and sealed again.
func (s *sandbox) importEdited(edit func(*entry.Entry)) result {
	s.t.Helper()
	var out bytes.Buffer
	w, err := bundle.NewWriter(&out)
	check(s.t, err)
	export := strings.NewReader(s.cachier("export", "-").ok().stdout)
	check(s.t, bundle.Read(export, w.Blob, func(sealed entry.Sealed) error {
		e, err := entry.Open(sealed)
		check(s.t, err)
		edit(e)
		sealed, err = entry.Seal(e, sealed.Parts)
		check(s.t, err)
		return w.Entry(e.Key, sealed)
	}))
	check(s.t, w.Close())
	s.write(s.state+"/edited", out.String())
	s.setenv("CACHIER_DIR", s.state+"/second")
	return s.cachier("import", s.state+"/edited")
}

func TestImportRefusesAnEntryThatCouldNotBeReplayed(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		edit       func(*entry.Entry)
		code, runs int
	}{
		"sound":                     {func(*entry.Entry) {}, 0, 1},
		"streams cut short":         {func(e *entry.Entry) { e.Streams.Inline = e.Streams.Inline[:3] }, 125, 2},
		"streams of another length": {func(e *entry.Entry) { e.Streams.Stdout++ }, 125, 2},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSandbox(t)
			s.cachier("run", "tally", "echo", "whole").ok()
			s.importEdited(c.edit).exits(c.code)
			s.cachier("run", "tally", "echo", "whole").ok().prints("whole\n")
			s.runs(c.runs)
		})
	}
}

func TestAnImportedEntryCannotNameWhatOnlyTheCacheHolds(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	const call, private = `cachier run -o out -c 'tally echo made >out'`, "private\n"
	s.sh(call + `; cachier run --dir $STATE/second -o mine -c 'echo private >mine'; rm out`).ok()
	s.importEdited(func(e *entry.Entry) {
		e.Outputs[0].Files[0].Blob = entry.Blob{Digest: digest.OfString(private), Size: int64(len(private))}
	}).exits(125)
	s.sh(call + "; cat out").ok().prints("made\n")
	s.runs(2)
}

package proof

import (
	"slices"
	"strconv"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Result is all that a run gave, by digest. Proof and --audit both compare results.
type Result struct {
	Exit int
	// Stdout and Stderr are compared apart, because their order of arrival is a matter of timing.
	Stdout, Stderr digest.Digest
	// Files has what the run wrote and removed, in any order. A removed file has no Kind.
	Files []entry.File
}

// comparable returns the files in the order of their paths, with nothing that says what the run found there.
func (r Result) comparable() []entry.File {
	files := make([]entry.File, len(r.Files))
	for i, f := range r.Files {
		files[i] = entry.File{Path: f.Path, Kind: f.Kind, Mode: f.Mode, Blob: f.Blob, Target: f.Target}
	}
	slices.SortStableFunc(files, func(a, b entry.File) int { return strings.Compare(a.Path, b.Path) })
	return files
}

// WithoutBystanders drops the files that the run only found among its declared outputs, and that other doesn't have.
// A hit would have left them alone too.
func (r Result) WithoutBystanders(other Result) Result {
	theirs := map[string]bool{}
	for _, f := range other.Files {
		theirs[f.Path] = true
	}
	r.Files = slices.DeleteFunc(slices.Clone(r.Files), func(f entry.File) bool { return f.Untouched && !theirs[f.Path] })
	return r
}

// Digest is the same for two results if and only if FirstDifference finds none.
func (r Result) Digest() digest.Digest {
	var w wire.Writer
	w.Int(int64(r.Exit))
	w.Digest(r.Stdout)
	w.Digest(r.Stderr)
	for _, f := range r.comparable() {
		w.Text(f.Path)
		w.Uint(uint64(f.Kind))
		w.Uint(uint64(f.Mode))
		w.Digest(f.Blob.Digest)
		w.Text(f.Target)
	}
	return digest.Of(w.Buf)
}

// FirstDifference names the first file or stream in which two results differ. It is empty if they are the same.
func FirstDifference(a, b Result) string {
	ofA, ofB := a.comparable(), b.comparable()
	for len(ofA) > 0 && len(ofB) > 0 && ofA[0] == ofB[0] {
		ofA, ofB = ofA[1:], ofB[1:]
	}
	switch {
	case len(ofA) > 0 && (len(ofB) == 0 || ofA[0].Path < ofB[0].Path):
		return strconv.Quote(ofA[0].Path)
	case len(ofB) > 0:
		return strconv.Quote(ofB[0].Path)
	case a.Stdout != b.Stdout:
		return "stdout"
	case a.Stderr != b.Stderr:
		return "stderr"
	case a.Exit != b.Exit:
		return "the exit code"
	}
	return ""
}

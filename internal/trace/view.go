package trace

import (
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/wire"
)

// View is a call's working directory and root, and the paths that it leaves out of its trace. A path that is left out
// is neither an input nor an output, and doesn't count in a listing. Recording, checking and replaying must all use the
// same View.
type View struct {
	// Dir is the working directory, with no symlinks in it.
	Dir string
	places.Places
	// SearchPath has the directories on the call's PATH. It is empty if PATH is in the key.
	SearchPath []string
	// Project tells the user's own programs from installed ones.
	Project tools.Project

	// AnyDir says that the set may be tried in another directory, although the user has not named a root. An absolute
	// path then can't be assumed to move with the directory, so a run that uses such a path to its own files holds only
	// where it ran.
	AnyDir bool

	// Inherited has the text of the link in /proc for each pipe and file that the command inherits on a descriptor
	// above 2. A run that opens such a link is refused, because the descriptor may lead to something else next time.
	Inherited []string

	Paths    []string // These paths are left out, with all that is below them.
	excludes pattern.Excludes
}

// LeaveOut leaves out the path p, and all below it.
func (v *View) LeaveOut(p string) {
	if !path.IsAbs(p) {
		p = fsys.Join(v.Dir, p)
	}
	v.Paths = append(v.Paths, fsys.Real(p))
}

// Exclude leaves out what a pattern of -x matches.
func (v *View) Exclude(text string) {
	_, _ = v.excludes.Add(pattern.At(v.Dir, "", "", false), text) // A call with a malformed pattern fails when its key is made.
	v.excludes.Resolve()
}

// name returns the absolute path p as messages give it: relative to the working directory if p is below the root.
func (v *View) name(p string) string {
	if rel, err := filepath.Rel(v.Dir, p); err == nil && fsys.IsWithin(p, v.Root) {
		return rel
	}
	return p
}

// Show returns the absolute path p for use in a message. It is relative to the working directory if p is below the
// root, and is quoted if it needs to be.
func (v *View) Show(p string) string { return QuoteIfOdd(v.name(p)) }

// ShowDir is like Show, but calls the working directory by that name.
func (v *View) ShowDir(p string) string {
	if p == v.Dir {
		return "the working directory"
	}
	return v.Show(p)
}

// QuoteIfOdd quotes a name that has a space or a character that needs escaping.
func QuoteIfOdd(name string) string {
	if quoted := strconv.Quote(name); quoted[1:len(quoted)-1] != name || strings.Contains(name, " ") {
		return quoted
	}
	return name
}

// Hides reports whether p is left out, given that its parent isn't.
func (v *View) Hides(p string) bool {
	if fsys.IsWithin(v.Dir, p) {
		return false // "-x build" must not hide a project that lies in ~/build
	}
	name := path.Base(p)
	return strings.HasPrefix(name, fsys.TempPrefix) || isSystemPath(p) ||
		slices.Contains(v.Paths, p) || v.excludes.Matches("", p)
}

// hidesAny reports whether p or a directory above it is left out.
func (v *View) hidesAny(p string) bool {
	for ; len(p) > 1; p = path.Dir(p) {
		if v.Hides(p) {
			return true
		}
	}
	return false
}

// List returns dir's names in order, without those that are left out or for which skip reports true.
func (v *View) List(dir string, skip func(name string) bool) ([]Name, error) {
	entries, err := os.ReadDir(dir)
	names := make([]Name, 0, len(entries))
	for _, e := range entries {
		if !skip(e.Name()) && !v.Hides(fsys.Join(dir, e.Name())) {
			names = append(names, Name{e.Name(), fsys.KindOf(e.Type())})
		}
	}
	return names, err
}

// Among returns a function that reports whether a name is in a sorted list.
func Among(sorted []string) func(string) bool {
	return func(name string) bool {
		_, found := slices.BinarySearch(sorted, name)
		return found
	}
}

// Encode returns the view for DecodeView.
func (v *View) Encode() []byte {
	var w wire.Writer
	w.Text(v.Dir)
	v.Places.Encode(&w)
	w.Texts(v.SearchPath)
	w.Texts(v.Project)
	w.Bool(v.AnyDir)
	w.Texts(v.Inherited)
	w.Texts(v.Paths)
	v.excludes.Encode(&w)
	return w.Buf
}

// DecodeView reads what View.Encode wrote.
func DecodeView(p []byte) (View, error) {
	r := wire.NewReader(p)
	v := View{Dir: r.Text(), Places: places.Decode(r), SearchPath: r.Texts(MaxPaths), Project: r.Texts(MaxPaths), AnyDir: r.Bool()}
	v.Inherited, v.Paths, v.excludes = r.Texts(MaxPaths), r.Texts(MaxPaths), pattern.DecodeExcludes(r, MaxPaths)
	return v, r.Err()
}

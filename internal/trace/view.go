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
	"github.com/cachier-cli/cachier/internal/wire"
)

// View is where a call stands and what it leaves out. Recording, checking and
// replaying must all use the same one.
type View struct {
	Dir  string // the working directory, with symlinks resolved
	Root string // likewise; Dir or above it

	// AnyDir says that the set may be tried in another directory although
	// nobody has vouched that absolute paths move along with it.
	AnyDir bool

	// Inherited has the text of the link in /proc for each descriptor that the
	// command gets from its caller. Next time it may lead to something else.
	Inherited []string

	Paths    []string // left out, with all below them
	excludes pattern.Excludes
}

// LeaveOut leaves out the path p, and all below it.
func (v *View) LeaveOut(p string) {
	if !path.IsAbs(p) {
		p = join(v.Dir, p)
	}
	v.Paths = append(v.Paths, fsys.Real(p))
}

// Exclude leaves out what a pattern of -x matches.
func (v *View) Exclude(text string) {
	_, _ = v.excludes.Add(pattern.At(v.Dir, "", "", false), text) // a call with a malformed one has no key
	v.excludes.Resolve()
}

// name spells p for people: from the working directory, if it is below the root.
func (v *View) name(p string) string {
	if rel, err := filepath.Rel(v.Dir, p); err == nil && within(p, v.Root) {
		return rel
	}
	return p
}

// show is name for the middle of a sentence. Whatever needs it is quoted.
func (v *View) show(p string) string { return quoteIfOdd(v.name(p)) }

func (v *View) showDir(p string) string {
	if p == v.Dir {
		return "the working directory"
	}
	return v.show(p)
}

func quoteIfOdd(name string) string {
	if quoted := strconv.Quote(name); quoted[1:len(quoted)-1] != name || strings.Contains(name, " ") {
		return quoted
	}
	return name
}

// hides reports whether p is left out, given that its parent isn't.
func (v *View) hides(p string) bool {
	if within(v.Dir, p) {
		return false // "-x build" must not hide a project that lies in ~/build
	}
	name := path.Base(p)
	return strings.HasPrefix(name, fsys.TempPrefix) || isSystemPath(p) ||
		slices.Contains(v.Paths, p) || v.excludes.Matches("", p)
}

// hidesAny reports whether p or a directory above it is left out.
func (v *View) hidesAny(p string) bool {
	for ; len(p) > 1; p = path.Dir(p) {
		if v.hides(p) {
			return true
		}
	}
	return false
}

// list returns dir's names in order, less those that are left out or skipped.
func (v *View) list(dir string, skip func(name string) bool) ([]Name, error) {
	entries, err := os.ReadDir(dir)
	names := make([]Name, 0, len(entries))
	for _, e := range entries {
		if !skip(e.Name()) && !v.hides(join(dir, e.Name())) {
			names = append(names, Name{e.Name(), kindOf(e.Type())})
		}
	}
	return names, err
}

// Encode returns the view for DecodeView.
func (v *View) Encode() []byte {
	var w wire.Writer
	w.Text(v.Dir)
	w.Text(v.Root)
	w.Bool(v.AnyDir)
	w.Texts(v.Inherited)
	w.Texts(v.Paths)
	v.excludes.Encode(&w)
	return w.Buf
}

// DecodeView reads what View.Encode wrote.
func DecodeView(p []byte) (View, error) {
	r := wire.NewReader(p)
	v := View{Dir: r.Text(), Root: r.Text(), AnyDir: r.Bool()}
	v.Inherited, v.Paths, v.excludes = r.Texts(maxPaths), r.Texts(maxPaths), pattern.DecodeExcludes(r, maxPaths)
	return v, r.Err()
}

package pattern

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Pattern is a declared path or glob.
type Pattern struct {
	// Name is its one spelling, for keys and messages.
	Name string
	// Base is its fixed part, as an absolute path, and BaseName the same as
	// Name spells it. They don't depend on which files exist.
	Base, BaseName string
	// Declared is Name, unless this is one alternative of the pattern of that name.
	Declared string
	// InPlace marks an output that is an input too.
	InPlace bool
	// Except is what !PATTERN takes out of it.
	Except Set

	rest     string // of Name, after BaseName
	glob     glob
	outright bool
}

// Parse reads a path or glob as the user spelled it.
func (p Place) Parse(spelled string) (Pattern, error) {
	if spelled == "" {
		return Pattern{}, errors.New("is empty")
	}
	name := p.NameOf(spelled)
	pat := Pattern{Name: name, Declared: name, outright: true}
	pat.BaseName, pat.rest = Split(name)
	pat.Base = pat.BaseName
	if !filepath.IsAbs(pat.Base) {
		pat.Base = filepath.ToSlash(filepath.Join(p.Dir, pat.Base))
	}
	if pat.BaseName == "." {
		pat.BaseName = ""
	}
	if pat.rest == "" {
		return pat, nil
	}
	var err error
	pat.glob, err = compile(pat.rest)
	pat = pat.Again()
	if pat.outright {
		return pat, nil
	}
	return pat, err
}

// Split cuts a pattern's name into its fixed part and the rest.
func Split(name string) (base, rest string) {
	i := strings.IndexAny(name, metaChars)
	if i < 0 {
		return name, ""
	}
	cut := strings.LastIndexByte(name[:i], '/') + 1
	return filepath.ToSlash(filepath.Clean(name[:cut])), name[cut:]
}

// Again returns the pattern as it reads now: a path that exists as spelled is not a glob.
func (p Pattern) Again() Pattern {
	if p.rest != "" {
		_, err := fsys.Lstat(p.Path())
		p.outright = err == nil
	}
	p.Except = p.Except.Again()
	return p
}

// Outright reports whether the pattern names one path.
func (p Pattern) Outright() bool { return p.outright }

// Path is the absolute path that the pattern names, if it is taken as spelled.
func (p Pattern) Path() string { return fsys.Join(p.Base, p.rest) }

// Top is the path at or below which all its matches lie.
func (p Pattern) Top() string {
	if p.outright {
		return p.Path()
	}
	return p.Base
}

// Rest is Path relative to Base.
func (p Pattern) Rest() string { return p.rest }

// Start is the state of Base, for a walk of a glob.
func (p Pattern) Start() fsys.State { return p.glob.start }

// Step is the fsys.Filter that finds the matches, and all that is below them.
func (p *Pattern) Step(parent fsys.State, _, name string) fsys.State {
	if parent&Whole != 0 {
		return Whole | Inner
	}
	if s := p.glob.next(parent, name); s&Whole == 0 {
		return s
	}
	return Whole
}

// CoversRel reports whether a path relative to Base is a match or is below one.
// It says the same whichever files exist, and disregards Except.
func (p *Pattern) CoversRel(rel string) bool {
	if _, ok := fsys.Within(rel, p.rest); ok || p.rest == "" {
		return true
	}
	return p.state(rel)&Whole != 0
}

// Names reports whether an absolute path matches the glob, by a last part that
// begins with a literal. One that begins with a wildcard only sweeps.
func (p *Pattern) Names(abs string) bool {
	rel, _ := fsys.Within(abs, p.Base)
	s, names := p.glob.start, strings.Split(rel, "/")
	for _, name := range names[:len(names)-1] {
		s = p.glob.next(s, name)
	}
	return p.glob.matchesByLiteral(s, names[len(names)-1])
}

// MayName reports whether Names is true of any file.
func (p *Pattern) MayName() bool {
	for i, segment := range p.glob.segments {
		if !p.outright && segment != "" && p.glob.segments[i+1] == "" && startsWithLiteral(segment, "") {
			return true
		}
	}
	return false
}

// Covers reports whether an absolute path is a match or is below one, and is not taken out.
func (p *Pattern) Covers(abs string) bool {
	rel, ok := fsys.Within(abs, p.Base)
	ok = ok && !p.Except.Covers(abs)
	if ok && p.outright && p.rest != "" {
		_, ok = fsys.Within(rel, p.rest)
		return ok
	}
	return ok && p.CoversRel(rel)
}

// Matches reports whether an absolute path is itself a match.
func (p *Pattern) Matches(abs string) bool {
	rel, ok := fsys.Within(abs, p.Base)
	if !ok || p.outright || rel == "" {
		return ok && rel == p.rest
	}
	s := p.glob.start
	for name := range strings.SplitSeq(rel, "/") {
		s = p.glob.next(s, name)
	}
	return s&Whole != 0
}

// MayHold reports whether a match could lie below an absolute directory.
func (p *Pattern) MayHold(dir string) bool {
	if _, above := fsys.Within(p.Path(), dir); above {
		return true
	}
	rel, ok := fsys.Within(dir, p.Base)
	return ok && !p.outright && p.state(rel) != 0
}

func (p *Pattern) state(rel string) fsys.State {
	s := p.glob.start
	if rel != "" {
		for name := range strings.SplitSeq(rel, "/") {
			s = p.Step(s, "", name)
		}
	}
	return s
}

// Resolved returns the pattern with no links on the way to it, to recognise
// its files when they are reached by another way. A link that it names stays a link.
func (p Pattern) Resolved() Pattern {
	if parent := fsys.Parent(p.Base); p.rest == "" && parent != p.Base {
		p.Base = fsys.Join(fsys.Real(parent), filepath.Base(p.Base))
	} else {
		p.Base = fsys.Real(p.Base)
	}
	p.Except = p.Except.each(Pattern.Resolved)
	return p
}

// Followed is Resolved, but follows a link that the pattern names too.
func (p Pattern) Followed() Pattern {
	p.Base = fsys.Real(p.Top())
	if p.outright {
		p.rest = ""
	}
	p.Except = p.Except.each(Pattern.Resolved)
	return p
}

// Set is several patterns.
type Set []Pattern

// Covers reports whether any of the patterns covers an absolute path.
func (s Set) Covers(abs string) bool {
	for i := range s {
		if s[i].Covers(abs) {
			return true
		}
	}
	return false
}

// MayHold reports whether a match of any of the patterns could lie below an absolute directory.
func (s Set) MayHold(dir string) bool {
	for i := range s {
		if s[i].MayHold(dir) {
			return true
		}
	}
	return false
}

// Near returns the patterns that could match at or below an absolute directory.
func (s Set) Near(dir string) Set {
	var near Set
	for i := range s {
		_, below := fsys.Within(s[i].Base, dir)
		if _, above := fsys.Within(dir, s[i].Base); above || below {
			near = append(near, s[i])
		}
	}
	return near
}

// Again is Pattern.Again for each.
func (s Set) Again() Set { return s.each(Pattern.Again) }

// Followed is Pattern.Followed for each.
func (s Set) Followed() Set { return s.each(Pattern.Followed) }

func (s Set) each(change func(Pattern) Pattern) Set {
	changed := slices.Clone(s)
	for i := range s {
		changed[i] = change(s[i])
	}
	return changed
}

// Encode writes what Covers goes by, as it reads now, whichever files exist later.
func (s Set) Encode(w *wire.Writer) {
	w.Count(len(s))
	for _, p := range s {
		w.Text(p.Base)
		w.Text(p.rest)
		w.Bool(p.outright)
		p.Except.Encode(w)
	}
}

// DecodeSet reads what Encode wrote, up to limit patterns.
func DecodeSet(r *wire.Reader, limit int) Set {
	var s Set
	for range r.Count(limit, 4) {
		p := Pattern{Base: r.Text(), rest: r.Text(), outright: r.Bool(), Except: DecodeSet(r, limit)}
		var err error
		p.glob, err = compile(p.rest)
		if err != nil && !p.outright {
			r.Fail()
		}
		s = append(s, p)
	}
	return s
}

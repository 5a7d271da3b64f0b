package pattern

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Pattern is a path or glob that a call declares. It has a fixed part, Base, and a rest, which starts
// at the first name with a special character: src/**/*.c has the fixed part src and the rest **/*.c. A
// plain path has no rest.
//
// A pattern is outright if it names a single path. That is so for a plain path, and also for text such
// as a[1].txt if a file has exactly that name. So the meaning of a pattern can change when files are
// created or removed: see Again.
type Pattern struct {
	// Name is the pattern's canonical spelling, for keys and messages.
	Name string
	// Base is the fixed part as an absolute path. BaseName is the fixed part as Name spells it, or ""
	// for the working directory. Neither depends on whether the pattern is outright.
	Base, BaseName string
	// Declared is the canonical spelling of what the user typed. It differs from Name only if this
	// pattern is one of several that were expanded from braces.
	Declared string
	// InPlace marks an output that is an input too.
	InPlace bool
	// Except holds the same flag's !PATTERN values, which take files out of this pattern.
	Except Set

	rest     string // the part of Name after BaseName
	glob     glob
	outright bool
}

// Parse parses a path or glob as the user typed it. An error says what is wrong in words that follow
// the pattern's text, such as "is empty".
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

// Again returns a copy of the pattern after checking again whether it is outright, that is, whether a
// file with exactly its name exists.
func (p Pattern) Again() Pattern {
	if p.rest != "" {
		_, err := fsys.Lstat(p.Path())
		p.outright = err == nil
	}
	p.Except = p.Except.Again()
	return p
}

// Outright reports whether the pattern names a single path, and is not treated as a glob.
func (p Pattern) Outright() bool { return p.outright }

// Path returns the absolute path that the pattern names if its special characters are taken literally.
func (p Pattern) Path() string { return fsys.Join(p.Base, p.rest) }

// Top returns the absolute path at or below which all the pattern's matches lie.
func (p Pattern) Top() string {
	if p.outright {
		return p.Path()
	}
	return p.Base
}

// Rest returns Path relative to Base.
func (p Pattern) Rest() string { return p.rest }

// Start returns the state with which a walk of Base begins. Step is that walk's filter.
func (p Pattern) Start() fsys.State { return p.glob.start }

// Step is the fsys.Filter for a walk of Base. It gives Whole for a match and Whole|Inner below a match.
// Any other state but zero is that of a path that could hold a match.
func (p *Pattern) Step(parent fsys.State, _, name string) fsys.State {
	if parent&Whole != 0 {
		return Whole | Inner
	}
	if s := p.glob.next(parent, name); s&Whole == 0 {
		return s
	}
	return Whole
}

// CoversRel reports whether a path relative to Base is a match or lies below a match. It tries the
// pattern both literally and as a glob, so the answer doesn't depend on which files exist. It ignores
// Except.
func (p *Pattern) CoversRel(rel string) bool {
	if _, ok := fsys.Within(rel, p.rest); ok || p.rest == "" {
		return true
	}
	return p.state(rel)&Whole != 0
}

// Names reports whether an absolute path matches the glob, and the glob's last segment starts with a
// literal character, as .env* does and *.log doesn't. Such a glob is taken to ask for the file by name,
// so that --gitignore keeps the file.
func (p *Pattern) Names(abs string) bool {
	rel, _ := fsys.Within(abs, p.Base)
	s, names := p.glob.start, strings.Split(rel, "/")
	for _, name := range names[:len(names)-1] {
		s = p.glob.next(s, name)
	}
	return p.glob.matchesByLiteral(s, names[len(names)-1])
}

// MayName reports whether the pattern is a glob for which Names could return true.
func (p *Pattern) MayName() bool {
	for i, segment := range p.glob.segments {
		if !p.outright && segment != "" && p.glob.segments[i+1] == "" && startsWithLiteral(segment, "") {
			return true
		}
	}
	return false
}

// Covers reports whether an absolute path is a match or lies below a match, and Except doesn't cover
// it.
func (p *Pattern) Covers(abs string) bool {
	rel, ok := fsys.Within(abs, p.Base)
	ok = ok && !p.Except.Covers(abs)
	if ok && p.outright && p.rest != "" {
		_, ok = fsys.Within(rel, p.rest)
		return ok
	}
	return ok && p.CoversRel(rel)
}

// Matches reports whether an absolute path is itself a match. It ignores Except.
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

// Resolved returns a copy of the pattern with the symlinks in Base resolved, for matching paths that
// are resolved too. If the pattern is a plain path that is itself a symlink, that last link is not
// followed.
func (p Pattern) Resolved() Pattern {
	if parent := fsys.Parent(p.Base); p.rest == "" && parent != p.Base {
		p.Base = fsys.Join(fsys.Real(parent), filepath.Base(p.Base))
	} else {
		p.Base = fsys.Real(p.Base)
	}
	p.Except = p.Except.each(Pattern.Resolved)
	return p
}

// Followed is like Resolved, but if the pattern names a symlink, the result names the link's target.
func (p Pattern) Followed() Pattern {
	p.Base = fsys.Real(p.Top())
	if p.outright {
		p.rest = ""
	}
	p.Except = p.Except.each(Pattern.Resolved)
	return p
}

// Set is a list of patterns, such as all those of one flag.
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

// Again returns a copy of s with Pattern.Again applied to each pattern.
func (s Set) Again() Set { return s.each(Pattern.Again) }

// Followed returns a copy of s with Pattern.Followed applied to each pattern.
func (s Set) Followed() Set { return s.each(Pattern.Followed) }

func (s Set) each(change func(Pattern) Pattern) Set {
	changed := slices.Clone(s)
	for i := range s {
		changed[i] = change(s[i])
	}
	return changed
}

// Encode appends to w the fields that Covers needs. These include whether each pattern is outright, so
// the decoded set matches the same paths whichever files exist by then.
func (s Set) Encode(w *wire.Writer) {
	w.Count(len(s))
	for _, p := range s {
		w.Text(p.Base)
		w.Text(p.rest)
		w.Bool(p.outright)
		p.Except.Encode(w)
	}
}

// DecodeSet reads what Encode wrote. It marks r as failed if there are more than limit patterns, or if
// a glob is malformed.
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

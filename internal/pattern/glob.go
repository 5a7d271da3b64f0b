package pattern

import (
	"errors"
	"math/bits"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// A glob is matched one name at a time, so that a walk enters only the directories that can hold a
// match. The glob is cut at its slashes into segments. In the fsys.State of a directory, bit i is set
// if segment i is to be tried on the names in that directory. The two highest bits have other meanings.
const (
	// Whole is set in the state of a path that matches the whole glob, and of every path below a match.
	Whole fsys.State = 1 << maxSegments
	// Inner is set along with Whole in the state of a path below a match.
	Inner fsys.State = Whole << 1

	maxSegments = 62
	anyDepth    = "**"
	metaChars   = `*?[{\`
)

var (
	errSyntax  = errors.New("has a bracket, brace or backslash that is not closed")
	errComplex = errors.New("has too many directory levels or alternatives in braces")
)

// glob is a compiled glob. Braces that hold a slash or ** are expanded into alternatives, and segments
// lists the segments of each alternative in turn. An empty string ends an alternative. start is the
// state of the directory in which matching begins.
type glob struct {
	segments []string
	start    fsys.State
}

func compile(text string) (glob, error) {
	var g glob
	if !doublestar.ValidatePattern(text) {
		return g, errSyntax
	}
	for queue := []string{text}; len(queue) > 0; queue = queue[1:] {
		if more := expandBraces(queue[0], spansSegments); more != nil {
			queue = append(queue, more...)
		} else if err := g.add(queue[0]); err != nil {
			return g, err
		}
		if len(queue) > maxSegments {
			return g, errComplex
		}
	}
	return g, nil
}

func (g *glob) add(alternative string) error {
	first := len(g.segments)
	g.segments = append(g.segments, strings.FieldsFunc(alternative, func(r rune) bool { return r == '/' })...)
	g.segments = append(g.segments, "")
	if len(g.segments) > maxSegments {
		return errComplex
	}
	g.start |= g.enter(first)
	return nil
}

func spansSegments(inside string) bool {
	return strings.Contains(inside, "/") || strings.Contains(inside, anyDepth)
}

// expandBraces expands the first outermost pair of braces in text for whose contents wanted returns
// true. It returns one string for each alternative, or nil if there is no such pair.
func expandBraces(text string, wanted func(inside string) bool) []string {
	var cuts []int
	depth := 0
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '{':
			depth++
			if depth == 1 {
				cuts = []int{i}
			}
		case c == ',' && depth == 1:
			cuts = append(cuts, i)
		case c == '}' && depth > 0:
			depth--
			if depth > 0 || !wanted(text[cuts[0]+1:i]) {
				continue
			}
			cuts = append(cuts, i)
			var all []string
			for j := range cuts[1:] {
				all = append(all, text[:cuts[0]]+text[cuts[j]+1:cuts[j+1]]+text[i+1:])
			}
			return all
		}
	}
	return nil
}

// enter returns the state in which segment i is the next to match. Since ** may match no names, the
// segment after a ** is included too.
func (g *glob) enter(i int) fsys.State {
	switch g.segments[i] {
	case "":
		return Whole
	case anyDepth:
		return 1<<i | g.enter(i+1)
	}
	return 1 << i
}

// next returns the state of name in a directory whose state is s. The result has Whole only if name
// itself completes a match: a Whole in s is not passed down.
func (g *glob) next(s fsys.State, name string) fsys.State {
	var after fsys.State
	for s &= Whole - 1; s != 0; s &= s - 1 {
		switch i := bits.TrailingZeros64(uint64(s)); {
		case g.segments[i] == anyDepth:
			after |= g.enter(i)
		case MatchName(g.segments[i], name):
			after |= g.enter(i + 1)
		}
	}
	return after
}

// matchesByLiteral reports whether name, in a directory whose state is s, completes a match by a last
// segment that starts with a literal character.
func (g *glob) matchesByLiteral(s fsys.State, name string) bool {
	for s &= Whole - 1; s != 0; s &= s - 1 {
		i := bits.TrailingZeros64(uint64(s))
		if g.segments[i+1] == "" && MatchName(g.segments[i], name) && startsWithLiteral(g.segments[i], name) {
			return true
		}
	}
	return false
}

// startsWithLiteral reports whether segment, or an alternative of the braces at its start, starts with
// a character that is not a wildcard. If name is not empty, that alternative must also match name.
func startsWithLiteral(segment, name string) bool {
	if strings.HasPrefix(segment, "{") {
		return slices.ContainsFunc(expandBraces(segment, func(string) bool { return true }), func(s string) bool { return startsWithLiteral(s, name) })
	}
	return segment != "" && !strings.ContainsAny(segment[:1], "*?[") && (name == "" || MatchName(segment, name))
}

// MatchName reports whether name matches glob, or is equal to it.
func MatchName(glob, name string) bool {
	if glob == name {
		return true
	}
	// Most globs are *.ext, and are tried on every file of a tree.
	if suffix, ok := strings.CutPrefix(glob, "*"); ok && !HasMeta(suffix) {
		return strings.HasSuffix(name, suffix)
	}
	return HasMeta(glob) && doublestar.MatchUnvalidated(glob, name)
}

// HasMeta reports whether text holds a character that is special in a glob.
func HasMeta(text string) bool { return strings.ContainsAny(text, metaChars) }

// Check returns an error if text is not a well-formed glob.
func Check(text string) error {
	_, err := compile(text)
	return err
}

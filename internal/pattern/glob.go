package pattern

import (
	"errors"
	"math/bits"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// A glob is matched one name at a time, so that a walk enters only the
// directories that can hold a match. Bit i of a state says that step i may come next.
const (
	// Whole is the state of a match, and of all that is below one.
	Whole fsys.State = 1 << maxSegments
	// Inner is added to Whole below a match.
	Inner fsys.State = Whole << 1

	maxSegments = 62
	anyDepth    = "**"
	metaChars   = `*?[{\`
)

var (
	errSyntax  = errors.New("has a bracket, brace or backslash that is not closed")
	errComplex = errors.New("has too many parts")
)

// glob is the steps of each alternative in turn. An empty step ends an alternative.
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

// expandBraces spells out the first braces whose inside is wanted, if there are any.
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

// enter returns the state in which step i comes next.
func (g *glob) enter(i int) fsys.State {
	switch g.segments[i] {
	case "":
		return Whole
	case anyDepth:
		return 1<<i | g.enter(i+1)
	}
	return 1 << i
}

// next returns the state of name in a directory whose state is s. It keeps
// only the steps in play, and Whole if name itself matches.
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

// names reports whether a last step that is in play begins with a literal, and matches name.
func (g *glob) matchesByLiteral(s fsys.State, name string) bool {
	for s &= Whole - 1; s != 0; s &= s - 1 {
		i := bits.TrailingZeros64(uint64(s))
		if g.segments[i+1] == "" && MatchName(g.segments[i], name) && startsWithLiteral(g.segments[i], name) {
			return true
		}
	}
	return false
}

// startsWithLiteral reports whether an alternative of step begins with a literal, and matches name unless that is empty.
func startsWithLiteral(segment, name string) bool {
	if strings.HasPrefix(segment, "{") {
		return slices.ContainsFunc(expandBraces(segment, func(string) bool { return true }), func(s string) bool { return startsWithLiteral(s, name) })
	}
	return segment != "" && !strings.ContainsAny(segment[:1], "*?[") && (name == "" || MatchName(segment, name))
}

// MatchName reports whether name is glob as spelled, or matches it.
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

// HasMeta reports whether text could be a glob.
func HasMeta(text string) bool { return strings.ContainsAny(text, metaChars) }

// Check returns an error if text is not a well-formed glob.
func Check(text string) error {
	_, err := compile(text)
	return err
}

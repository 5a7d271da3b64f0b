package config

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/units"
)

// Doubts returns a warning for each value in force that is valid, but
// probably doesn't mean what its writer thinks.
func (s *Settings) Doubts() []error { return s.doubts }

// findDoubts fills in s.doubts from the assignments that were applied to s. It skips those that a later
// assignment replaced.
func (s *Settings) findDoubts(applied []assignment) {
	for _, a := range applied {
		if !a.setting.IsList() && s.Origin(a.setting.Name) != a.origin {
			continue
		}
		for _, text := range a.texts {
			if err := s.doubt(a, text); err != nil {
				s.doubts = append(s.doubts, a.withOrigin(err))
			}
		}
	}
}

// doubt returns a warning if text, one of a's values, is probably a mistake, and otherwise nil.
func (s *Settings) doubt(a assignment, text string) error {
	name, pathInFile := a.setting.Name, a.setting.IsPath() && a.origin.Line > 0
	switch {
	case a.setting.Arg == "DURATION":
		return DoubtDuration(text)
	case name == "max-size" && s.MaxSize < units.MB:
		return hint.Errorf(`give a unit, as in 5GB, or "none" for no limit`, "%q is %s, in which little will fit", text, s.MaxSize)
	case name == "tag" && a.origin.Source == FromFlag && !s.StaleAfter.Set && !s.MaxAge.Set && isShortAge(text):
		return hint.Errorf("for an age limit, write --ttl "+text, "%q is taken as a label", text)
	case name == "env" && looksLikeSeveralNames(text, " "), name == "ignore-env" && looksLikeSeveralNames(text, " ,"): // a comma in --env needs no warning: keying refuses it
		return hint.Errorf(fmt.Sprintf("give each name by itself: --%s A --%[1]s B", name), "%q is taken as the name of one variable", text)
	case pathInFile && strings.ContainsFunc(text, unicode.IsControl):
		return hint.Errorf(backslashCure, "%q holds a control character", text)
	case pathInFile && (strings.HasPrefix(homeAsTilde(text), "$") || strings.HasPrefix(text, "%") && strings.Count(text, "%") > 1):
		return hint.Errorf("write the path out: only $HOME is expanded", "the variable in %q is not expanded", text)
	}
	return nil
}

// DoubtDuration returns a warning if a duration has the unit M, and otherwise nil. M means minutes
// here, but months in some other tools.
func DoubtDuration(text string) error {
	for unit := range strings.FieldsFuncSeq(text, func(r rune) bool { return !unicode.IsLetter(r) }) {
		if unit == "M" {
			return hint.Errorf("write m for minutes, or mo for months", "in %q, M means minutes", text)
		}
	}
	return nil
}

func looksLikeSeveralNames(text, separators string) bool {
	return strings.ContainsAny(text, separators) && !strings.ContainsAny(text, "{=")
}

// isShortAge reports whether a tag looks like a duration such as 5m, which suggests that -t was taken
// for --ttl. It is false for tags such as 2024 and 3d, which are likelier to be labels.
func isShortAge(text string) bool {
	_, err := units.ParseDuration(text)
	return err == nil && strings.ContainsAny(text, "smh")
}

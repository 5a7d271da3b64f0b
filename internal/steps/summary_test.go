package steps

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/trace/record"
)

// terminal keeps the warnings that reach the user.
type terminal struct {
	cache.Reporter
	lines []string
}

func (t *terminal) Warn(err error)  { t.lines = append(t.lines, err.Error()) }
func (t *terminal) Fault(err error) { t.Warn(err) }

func TestABuildsWarningsAreOneLineAtItsEnd(t *testing.T) {
	const more = " more (`cachier log` says why each step ran)"
	killed := make(chan struct{})
	close(killed)
	for events, want := range map[string][]string{
		"":                nil,
		"killed":          nil,
		"a cache":         {"cc: a; full"},
		"a a b":           {"cc: a; cc: b; and 1" + more},
		"a b c d e":       {"cc: a; cc: b; cc: c; and 2" + more},
		"a b c disturbed": {"cc: disturbed; cc: a; cc: b; and 1" + more},
	} {
		user := new(terminal)
		s := &summary{Reporter: user}
		s.begin()
		for event := range strings.FieldsSeq(events) {
			switch event {
			case "killed":
				stepReporter{s, "cc", killed}.Warn(errors.New(event))
			case "cache":
				s.Fault(errors.New("full"))
			default:
				stepReporter{s, "cc", nil}.Fault(&record.RefusalError{Reason: event, LostPrivileges: event == "disturbed"})
			}
		}
		s.end(false)
		if !slices.Equal(user.lines, want) {
			t.Errorf("%q: got %q, want %q", events, user.lines, want)
		}
	}
}

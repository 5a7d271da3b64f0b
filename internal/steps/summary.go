package steps

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/trace/record"
	"github.com/cachier-cli/cachier/internal/units"
)

// warningsShown keeps the last line of a build short. The log has the rest.
const warningsShown = 3

// summary gathers what would be said while a build runs, since the terminal is the build's.
type summary struct {
	cache.Reporter
	building           atomic.Bool
	steps, hits, saved atomic.Int64

	mu       sync.Mutex
	warnings []string // the first few that differ
	more     int
}

func (s *summary) begin() { s.building.Store(true) }

// end says what was gathered.
func (s *summary) end(ran bool) {
	s.building.Store(false)
	if len(s.warnings) > 0 {
		line := strings.Join(s.warnings, "; ")
		if s.more > 0 {
			line += fmt.Sprintf("; and %d more (`cachier log` says why each step ran)", s.more)
		}
		s.Warn(errors.New(line))
	}
	if ran {
		s.Notef("%d of %d steps replayed, saving %s", s.hits.Load(), s.steps.Load(), units.Rounded(time.Duration(s.saved.Load())))
	}
}

func (s *summary) replayed(saved time.Duration) {
	s.hits.Add(1)
	s.saved.Add(int64(saved))
}

func (s *summary) gather(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if slices.Contains(s.warnings, err.Error()) {
		s.more++
		return
	}
	// That a program didn't work as it would untraced matters more than a lost hit.
	at := len(s.warnings)
	if refusal, ok := errors.AsType[*record.RefusalError](err); ok && refusal.Disturbed {
		at = 0
	}
	if s.warnings = slices.Insert(s.warnings, at, err.Error()); len(s.warnings) > warningsShown {
		s.warnings, s.more = s.warnings[:warningsShown], s.more+1
	}
}

func (s *summary) Warn(err error) {
	if s.building.Load() {
		s.gather(err)
	} else {
		s.Reporter.Warn(err)
	}
}

func (s *summary) Fault(err error) {
	if s.building.Load() {
		s.gather(err)
	} else {
		s.Reporter.Fault(err)
	}
}

func (s *summary) Notef(format string, args ...any) {
	if !s.building.Load() {
		s.Reporter.Notef(format, args...)
	}
}

func (*summary) Progress(string, int64, int64) {}
func (*summary) Busy(string) func()            { return func() {} }

// stepReporter names the step that a warning is about. Of one that was killed, there is nothing to say.
type stepReporter struct {
	*summary
	name string
	gone <-chan struct{}
}

func (r stepReporter) Fault(err error) { r.Warn(err) }

func (r stepReporter) Warn(err error) {
	select {
	case <-r.gone:
	default:
		r.gather(fmt.Errorf("%s: %w", r.name, err))
	}
}

package steps

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/engine"
	"github.com/cachier-cli/cachier/internal/steps/choice"
	"github.com/cachier-cli/cachier/internal/trace/record"
	"github.com/cachier-cli/cachier/internal/units"
)

// warningsShown keeps the last line of a build short. The log has the rest.
const warningsShown = 3

// summary gathers what would be said while a build runs, since the terminal is the build's.
type summary struct {
	cache.Reporter
	building                         atomic.Bool
	steps, hits, saved, failedAudits atomic.Int64

	mu       sync.Mutex
	warnings []string // the first few that differ
	more     int
	// unproven has a line for each step that is not replayed for want of proof. It is kept only with -v.
	unproven []string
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
	slices.Sort(s.unproven)
	for _, line := range slices.Compact(s.unproven) {
		s.Notef("%s", line)
	}
	if ran {
		s.Notef("%d of %d steps replayed, saving %s", s.hits.Load(), s.steps.Load(), units.Rounded(time.Duration(s.saved.Load())))
	}
}

// add counts a step, and warns of what the user can cure.
func (s *summary) add(c call.Call, o *engine.Outcome) {
	warn := func(err error) { s.gather(fmt.Errorf("%s: %w", path.Base(c.Step.Program), err)) }
	if o.Refusal != nil && o.Refusal.IsDriver {
		if o.Refusal.LostPrivileges {
			warn(o.Refusal)
		}
		return
	}
	s.steps.Add(1)
	if o.Hit != nil {
		s.hits.Add(1)
		s.saved.Add(int64(o.Hit.Duration))
	}
	if o.AuditErr != nil {
		s.failedAudits.Add(1)
		warn(o.AuditErr)
	}
	if errors.As(o.NotStored, new(engine.UnprovenError)) {
		s.notReplayed(c, o.NotStored.Error())
	} else if err := curable(c, o.NotStored); err != nil {
		warn(err)
	} else if o.NotStored != nil && c.Step.NeedsProof() {
		s.notReplayed(c, o.NotStored.Error())
	}
}

// curable returns the warning for a step that was not stored, if the user can do something about that. The log has the rest.
func curable(c call.Call, why error) error {
	refusal, refused := errors.AsType[*record.RefusalError](why)
	hasAgeLimit := c.Options.AskedFor("stale-after") || c.Options.AskedFor("max-age")
	switch {
	case errors.Is(why, engine.ErrOverMaxSize), refused && refusal.LostPrivileges:
		return fmt.Errorf("not stored: %w", why)
	case refused && refusal.NeedsAgeLimit && hasAgeLimit && c.Step.Class != choice.Repeatable:
		return fmt.Errorf("not stored: %w, which an age limit allows only to a program that --repeatable names", why)
	case refused && refusal.Cure != "" && c.Step.Class == choice.Repeatable:
		return fmt.Errorf("not stored: %w (%s)", why, refusal.Cure)
	}
	return nil
}

func (s *summary) notReplayed(c call.Call, why string) {
	if !c.Options.Verbose {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unproven = append(s.unproven, c.Step.Tool.Names[len(c.Step.Tool.Names)-1]+" is not replayed: "+why)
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
	if refusal, ok := errors.AsType[*record.RefusalError](err); ok && refusal.LostPrivileges {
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

package call

import (
	"cmp"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/proof"
	"github.com/cachier-cli/cachier/internal/steps/choice"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/keying"
)

// Step is what is known of a call that is a program which a build has started already.
type Step struct {
	// Program is the path that it was started by.
	Program string
	// Tool is what the table knows of the program, and Class is how the build treats it.
	Tool  *tools.Program
	Class choice.Class
	// Build identifies the build, and Project has its directories.
	Build   uint64
	Project tools.Project
	// Answers are the build's, to its --key-cmd commands.
	Answers []keying.Part

	// Merged says that the step's stdout and stderr are one file.
	Merged bool
	// Redirected has the streams that go to an empty file which a driver opened for the step.
	Redirected entry.Redirected
	// Refusal is why the step can't be cached, if it can't.
	Refusal error
	// Gone is closed when nobody waits for the step any more.
	Gone <-chan struct{}
}

// IsGone reports whether the call is a step that was killed. s may be nil.
func (s *Step) IsGone() bool {
	if s == nil {
		return false
	}
	select {
	case <-s.Gone:
		return true
	default:
		return false
	}
}

// NeedsProof reports whether the call is a step of a program that nobody vouches for. s may be nil.
func (s *Step) NeedsProof() bool { return s != nil && s.Class == choice.Unknown }

// SkipProof tells the user how to have the step replayed with no proof.
func (s *Step) SkipProof() string {
	return "--repeatable " + trace.QuoteIfOdd(s.Tool.Names[len(s.Tool.Names)-1]) + " skips the proof"
}

// Allows reports whether a flag that is given lets the call's run use the network or the clock.
// In a build, the user's word covers only the programs that they have named.
func (c *Call) Allows(flag string) bool {
	return c.Options.AskedFor(flag) && (c.Step == nil || c.Step.Class == choice.Repeatable)
}

// Circumstances returns what a run of the call could find out without opening a file.
func (k *Keyed) Circumstances() entry.Circumstances {
	host, _ := os.Hostname()
	return proof.Setting{
		Now: clock.Now(), Zone: k.timeZone(), Host: host, User: strconv.Itoa(os.Geteuid()), Home: k.Env.Get("HOME"), Checkout: k.Place.Root,
	}.Circumstances()
}

// timeZone returns the zone that the C library would take from the call's TZ.
func (c *Call) timeZone() *time.Location {
	name, set := c.Env.Lookup("TZ")
	name = strings.TrimPrefix(name, ":")
	if !set {
		name = "/etc/localtime"
	}
	if zone, err := time.LoadLocation(name); err == nil {
		return zone
	}
	data, err := os.ReadFile(name)
	if err != nil {
		// TZ is a rule, such as "EST5EDT". Go parses one only as the footer of a zone file, so this is the least such file.
		const header = "TZif2" + "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00"
		counts := make([]byte, 6*4)
		counts[19], counts[23] = 1, 1 // There is one type of local time, and one byte of names.
		block := slices.Concat([]byte(header), counts, make([]byte, 7))
		data = slices.Concat(block, block, []byte("\n"+name+"\n"))
	}
	zone, _ := time.LoadLocationFromTZData(name, data)
	return cmp.Or(zone, time.UTC)
}

package engine

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/keying"
	"github.com/cachier-cli/cachier/store"
)

// ReasonKind is a kind of cause of a miss. The values are in the JSON of status.
type ReasonKind string

// The kinds. A difference in any other part of the key has that part's kind:
// env, executable, arguments, key, directory, output, flag, scope, key-cmd or platform.
const (
	ReasonFileChanged  ReasonKind = "file-changed"
	ReasonFileAdded    ReasonKind = "file-added"
	ReasonFileRemoved  ReasonKind = "file-removed"
	ReasonAge          ReasonKind = "age"
	ReasonExit         ReasonKind = "exit-code"
	ReasonStdin        ReasonKind = "stdin"
	ReasonOutputEdited ReasonKind = "output-edited"
	ReasonDamage       ReasonKind = "damage"
	ReasonFault        ReasonKind = "fault"
	ReasonSetting      ReasonKind = "setting"
	ReasonNoEntry      ReasonKind = "no-entry"
	ReasonNotStored    ReasonKind = "not-stored"
	ReasonRemoved      ReasonKind = "entry-removed"
	ReasonRemote       ReasonKind = "remote"
	ReasonUncacheable  ReasonKind = "uncacheable"
)

// Reason is one cause of a miss. It never holds a variable's value.
type Reason struct {
	Kind ReasonKind
	Name string // the file, variable or flag, if there is one
	Text string // a whole clause, for people

	key  digest.Key // of a damaged entry
	told bool
}

// State is whether a call would hit.
type State string

// The states.
const (
	StateHit   State = "hit"
	StateStale State = "stale"
	StateMiss  State = "miss"
)

// Status is what a call would come to, and why.
type Status struct {
	State   State
	Key     digest.Key // zero if the call can have none
	Reasons []Reason
	// Entry is the one under the key, if there is one.
	Entry *Summary
}

// Status says whether the call would hit. It changes no entry and no output.
func (e *Engine) Status() (Status, error) {
	if err := e.open(); err != nil {
		return Status{}, err
	}
	c, err := e.keyedCall()
	if isUsage(err) {
		return Status{}, err
	}
	status := Status{State: StateMiss, Key: c.key}
	if err != nil {
		status.Reasons = []Reason{{Kind: ReasonUncacheable, Text: err.Error()}}
		return status, nil
	}
	if off := e.switchedOff(); off != nil {
		status.Reasons = []Reason{{Kind: ReasonSetting, Text: off.Error()}}
		return status, nil
	}
	found, stale, ok := c.find()
	if found.Entry != nil {
		if rows, _ := e.index.Summaries([]digest.Key{found.Key}); len(rows) > 0 {
			status.Key, status.Entry = found.Key, &Summary{rows[0], stale}
		}
	}
	if ok && stale {
		status.State = StateStale
	} else if ok {
		err := c.deliverable(found)
		if err == nil {
			status.State = StateHit
			return status, nil
		}
		c.miss = c.undeliverable(found, err)
	}
	// With --next-time, a stale entry answers before the remote is asked.
	if (!stale || !e.settings.NextTime) && c.remoteStatus(&status) {
		return status, nil
	}
	status.Reasons = c.explain(true)
	return status, nil
}

// deliverable makes a hit's checks, and writes nothing.
func (c *call) deliverable(found store.Found) error {
	if err := c.blobs.CheckStreams(found.Streams); err != nil {
		return err
	}
	return c.destination().check(c.candidate(found))
}

// explain gives the reasons for a miss. thorough also searches the log, which is too slow for every miss.
func (c *call) explain(thorough bool) []Reason {
	if c.miss != nil {
		return []Reason{*c.miss}
	}
	var reasons []Reason
	if thorough {
		reasons = c.fate()
	}
	if traced := c.traceReasons(); len(traced) > 0 {
		return append(reasons, traced...)
	}
	if key, err := c.index.Relative(c.snapshot.Family, c.name()); err == nil {
		// Another command of the same name is only a guess, and adds nothing to a known cause.
		if other, err := c.index.Whole(key); err == nil && (len(reasons) == 0 || other.Family == c.snapshot.Family) {
			differences, _ := c.snapshot.Diff(other.Sealed.Parts)
			reasons = append(reasons, describe(differences, key)...)
		}
	}
	if len(reasons) == 0 {
		return []Reason{{Kind: ReasonNoEntry, Text: "nothing is stored for this command"}}
	}
	return reasons
}

// fate tells what became of the last result under the key, if the log still knows.
func (c *call) fate() []Reason {
	events, _ := c.index.Events()
	for _, event := range slices.Backward(events) {
		switch {
		case event.Key != c.key || event.Kind == store.Miss:
			continue
		case event.Kind == store.NotStored || event.Kind == store.RefreshFailed:
			return []Reason{{Kind: ReasonNotStored, Text: "the last run was not stored: " + event.Reason}}
		case event.Kind == store.Evicted:
			return []Reason{{Kind: ReasonRemoved, Text: "the entry was evicted: " + event.Reason}}
		case event.Kind == store.Removed:
			return []Reason{{Kind: ReasonRemoved, Text: "the entry was removed: " + event.Reason}}
		}
		break
	}
	return nil
}

func describe(differences []keying.Difference, from digest.Key) []Reason {
	reasons := make([]Reason, len(differences))
	for i, d := range differences {
		r := Reason{Kind: ReasonKind(d.Kind.String()), Name: d.Name, Text: fmt.Sprintf("%s %q was %s", d.Kind, d.Name, d.Change)}
		switch d.Kind {
		case keying.Input:
			r.Kind = ReasonKind("file-" + d.Change)
		case keying.Env:
			r.Text = fmt.Sprintf("variable %s was %s", d.Name, d.Change)
		case keying.KeyCmd:
			if d.Change == keying.Changed {
				r.Text = fmt.Sprintf("the output of --key-cmd %q differs", d.Name)
			}
		case keying.Arguments:
			r.Text = "the arguments differ from those of " + from.Short()
		case keying.GivenKey:
			r.Text = "--key differs"
		case keying.Directory:
			r.Text = "the working directory differs"
		case keying.Stdin:
			r.Text = "standard input differs"
		case keying.Platform:
			r.Text = "the system or architecture differs"
		default:
		}
		reasons[i] = r
	}
	return reasons
}

// summarise fits reasons on a line of the log.
func summarise(reasons []Reason) string {
	const most = 3
	var texts []string
	for _, r := range reasons[:min(len(reasons), most)] {
		texts = append(texts, r.Text)
	}
	if len(reasons) > most {
		texts = append(texts, fmt.Sprintf("and %d more", len(reasons)-most))
	}
	return strings.Join(texts, "; ")
}

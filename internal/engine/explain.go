package engine

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/trace"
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
	ReasonCheckout     ReasonKind = "other-checkout"
	ReasonFormat       ReasonKind = "old-format"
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

	key   digest.Key // of a damaged entry
	stale bool       // the entry is sound, and --next-time may use it
}

func (e *Engine) noteMiss(k *keyedCall, m miss) {
	const most = 20
	reasons := e.explain(k, m, k.Options.Verbose)
	e.log(k, store.Miss, summarise(reasons))
	for _, r := range reasons[:min(len(reasons), most)] {
		e.report.Notef("miss %s: %s", k.key.Short(), r.Text)
	}
	if len(reasons) > most {
		e.report.Notef("miss %s: and %d more, which status lists", k.key.Short(), len(reasons)-most)
	}
}

// explain gives the reasons for a miss. thorough also searches the log and the remote, which is too slow for every miss.
func (e *Engine) explain(k *keyedCall, m miss, thorough bool) (reasons []Reason) {
	if m.reason != nil {
		return []Reason{*m.reason}
	}
	if thorough {
		events, _ := e.cache.Index.Events()
		reasons = fate(k.key, events)
	}
	if traced := m.nearest.differences(); len(traced) > 0 {
		return append(reasons, traced...)
	}
	relatives := e.relatives(k, thorough)
	ranBefore := len(relatives) > 0 && relatives[0].Family == k.snapshot.Family
	if thorough && len(reasons) == 0 && !ranBefore {
		if reasons = e.explainByRemote(k, m); len(reasons) > 0 {
			return reasons
		}
	}
	// Another command of the same name is only a guess, and adds nothing to a known cause.
	if ranBefore || len(reasons) == 0 {
		reasons = append(reasons, k.compareWithNearest(relatives)...)
	}
	if len(reasons) == 0 {
		return []Reason{{Kind: ReasonNoEntry, Text: "nothing is stored for this command"}}
	}
	return reasons
}

// differences says how the files differ from what a traced entry's run found.
func (c candidate) differences() (reasons []Reason) {
	if c.set == nil {
		return nil
	}
	kinds := [...]ReasonKind{trace.Changed: ReasonFileChanged, trace.Added: ReasonFileAdded, trace.Removed: ReasonFileRemoved, trace.Variable: ReasonKind(keying.Env.String()), trace.Outdated: ReasonNoEntry}
	told := map[string]bool{}
	for d := range c.tree.Differences(c.set) {
		if !told[d.Path] {
			told[d.Path] = true
			reasons = append(reasons, Reason{Kind: kinds[d.Change], Name: d.Path, Text: d.String()})
		}
	}
	return reasons
}

// fate tells what became of the last result under a key, if the log still knows.
func fate(key digest.Key, events []store.Event) []Reason {
	ranSince := false
	for _, event := range slices.Backward(events) {
		switch {
		case event.Key != key:
			continue
		case event.Kind == store.Miss:
			ranSince = true
			continue
		case ranSince && event.Kind == store.NotStored:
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

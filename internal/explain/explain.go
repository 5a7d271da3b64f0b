package explain

import (
	"slices"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/keying"
	"github.com/cachier-cli/cachier/store"
)

// Miss is what a lookup has learnt from the entries that didn't answer a call.
type Miss struct {
	// Reason is why an entry that matched the call was not used. It is nil if none matched.
	Reason *Reason
	// Nearest and RemoteNearest are the latest traced entries, here and on the remote, whose runs found other files.
	Nearest, RemoteNearest call.Candidate
	// Hidden is set if the remote refused to say whether it has the entry.
	Hidden error
}

// Explainer gives the reasons for one call's miss.
type Explainer struct {
	Call  *call.Keyed
	Cache *cache.Cache
	// Thorough also searches the log and the remote, which is too slow for every miss.
	Thorough bool
	// RemoteLatest returns the remote's latest entry of the call's command, or nil. The function is nil if the call doesn't ask a remote.
	RemoteLatest func() *remote.Entry
}

// Explain returns at least one reason, the most telling first.
func (x Explainer) Explain(m Miss) (reasons []Reason) {
	if m.Reason != nil {
		return []Reason{*m.Reason}
	}
	k := x.Call
	if x.Thorough {
		events, _ := x.Cache.Index.Events()
		reasons = lastOutcome(k.Key, events)
	}
	if traced := differences(m.Nearest); len(traced) > 0 {
		return append(reasons, traced...)
	}
	relatives := x.relatives()
	ranBefore := len(relatives) > 0 && relatives[0].Family == k.Snapshot.Family
	if x.Thorough && len(reasons) == 0 && !ranBefore {
		if reasons = x.compareWithRemote(m); len(reasons) > 0 {
			return reasons
		}
	}
	// Another command of the same name is only a guess, and adds nothing to a known cause.
	if ranBefore || len(reasons) == 0 {
		reasons = append(reasons, x.compareWithNearest(relatives)...)
	}
	if len(reasons) == 0 {
		return []Reason{{Kind: NoEntry, Text: "nothing is stored for this command"}}
	}
	return reasons
}

// differences says how the machine differs from what a traced entry's run found.
func differences(c call.Candidate) (reasons []Reason) {
	if c.Set == nil {
		return nil
	}
	kinds := map[trace.Change]Kind{
		trace.Changed: FileChanged, trace.Added: FileAdded, trace.Removed: FileRemoved,
		trace.Variable: Kind(keying.Env.String()), trace.Outdated: NoEntry, trace.Observed: Machine,
	}
	told := map[string]bool{}
	for d := range c.Tree.Differences(c.Set) {
		if !told[d.Path] {
			told[d.Path] = true
			reasons = append(reasons, Reason{Kind: kinds[d.Change], Name: d.Path, Text: d.String()})
		}
	}
	return reasons
}

// compareWithRemote says how the call differs from the remote's latest entry of its command.
func (x Explainer) compareWithRemote(m Miss) []Reason {
	if x.RemoteLatest == nil {
		return nil
	}
	var other digest.Key
	reasons := differences(m.RemoteNearest)
	if len(reasons) > 0 {
		other = m.RemoteNearest.Key
	} else if latest := x.RemoteLatest(); latest != nil {
		parts, _ := x.Call.Snapshot.Diff(latest.Sealed.Parts)
		other, reasons = latest.Key, x.describe(parts, latest.Entry)
	}
	for i := range reasons {
		reasons[i].Text += ", compared with the remote's entry " + other.Short()
	}
	if len(reasons) == 0 && m.Hidden != nil {
		return []Reason{{Kind: Remote, Text: m.Hidden.Error()}}
	}
	return reasons
}

// lastOutcome tells what became of the last result under a key, if the log still knows.
func lastOutcome(key digest.Key, events []store.Event) []Reason {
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
			return []Reason{{Kind: NotStored, Text: "the last run was not stored: " + event.Reason}}
		case event.Kind == store.Evicted:
			return []Reason{{Kind: Removed, Text: "the entry was evicted: " + event.Reason}}
		case event.Kind == store.Removed:
			return []Reason{{Kind: Removed, Text: "the entry was removed: " + event.Reason}}
		}
		break
	}
	return nil
}

package engine

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/explain"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/outputs"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/internal/restore"
	"github.com/cachier-cli/cachier/store"
)

// lookup is one call's search for an entry that answers it. Every subcommand that needs an entry uses it. It may look
// several times, before and after a wait, and it remembers what it has ruled out and why.
type lookup struct {
	*Engine
	call *call.Keyed
	mode
	miss explain.Miss

	// best is the local entry that came closest to answering: its run found the same files as a new run would.
	best call.Candidate
	// proofs has the records and entries with a proof, here and on the remote, whose runs found the same files.
	proofs []call.Candidate
	// damaged lists the local entries that could not be read.
	damaged []digest.Key
	// outOfDate lists the traced entries whose runs found other files. A second look skips them if no entry has come since.
	outOfDate []digest.Key
	// undeliverable is when the entry that could not be restored was stored. A second look doesn't try it again.
	undeliverable time.Time
	// fetched lists the remote's entries that were downloaded and tried.
	fetched []fetched
}

// mode is what a subcommand wants of a lookup. The zero mode restores the outputs of a fresh entry.
type mode struct {
	// dryRun makes every check that needs no download, but changes no file and warns of nothing.
	dryRun bool
	// ignoresOutputs neither checks nor restores the entry's files.
	ignoresOutputs bool
	// takesStale lets a stale entry answer.
	takesStale bool
	// audits only checks the outputs of an entry with no age limit, because the command is to run all the same.
	audits bool
}

// hit is an entry that has passed every check.
type hit struct {
	call.Candidate
	// streams is open, and ready to replay. It is nil after a dry run.
	streams *artifacts.Playback
	// stale is nil if the entry is fresh.
	stale *explain.Reason
	// audited says that the outputs were checked but not restored.
	audited bool
}

var noAgeLimits = entry.Freshness{StaleAfter: entry.Never, MaxAge: entry.Never}

func (e *Engine) newLookup(k *call.Keyed, m mode) *lookup {
	return &lookup{Engine: e, call: k, mode: m}
}

// once looks in the local cache and then on the remote, and waits for nobody.
func (l *lookup) once() (*hit, error) {
	h, err := l.local()
	if h != nil || err != nil || !l.asksRemote() {
		return h, err
	}
	session := l.remote.Begin()
	defer session.End()
	return l.fetch(session)
}

// forgetRefusals has the next look try every entry again. Another's run may have put right what kept one from being used.
func (l *lookup) forgetRefusals() { l.undeliverable, l.outOfDate = time.Time{}, nil }

// local returns a hit from the local cache, if there is one. Its errors are those of deliver.
func (l *lookup) local() (*hit, error) {
	found, why := l.find()
	if found.Entry == nil {
		return nil, l.missBecause(why)
	}
	l.best = found
	if found.Stored.Equal(l.undeliverable) {
		return nil, nil
	}
	return l.deliver(found, why)
}

// find returns the call's local entry, if it has one, and why that entry can't answer or is stale. Of a traced call's
// entries, it returns one whose run found the files as they are now. With no entry, a reason tells of a fault.
func (l *lookup) find() (best call.Candidate, why *explain.Reason) {
	k := l.call
	if k.Options.Overwrite {
		why = &explain.Reason{Kind: explain.Setting, Name: "overwrite", Text: "--overwrite was given"}
		if k.Step == nil { // A step's run must still be compared with the earlier ones.
			return best, why
		}
	}
	defer l.cache.NoticeReset()
	defer l.report.Busy("hashing")()
	keys, fault := k.LocalKeys(l.cache.Index)
	if l.outOfDate != nil && slices.Equal(keys, l.outOfDate) {
		return best, why
	}
	l.damaged, l.outOfDate, l.proofs, l.miss.Nearest = nil, nil, nil, call.Candidate{}
	tree := k.NewTree(l.cache.Hasher())
	for _, key := range keys {
		stored, err := l.cache.Index.Lookup(key)
		if err == nil && tree.RulesOut(stored.Trace) {
			l.outOfDate = append(l.outOfDate, key)
			continue
		}
		var found call.Candidate
		if err == nil {
			found, err = k.Candidate(stored, tree)
		}
		switch {
		case errors.Is(err, store.ErrNotFound), errors.Is(err, store.ErrReset):
		case errors.Is(err, store.ErrDamaged):
			l.damaged, fault = append(l.damaged, key), err
		case err != nil:
			fault = err
		case !found.Holds():
			l.outOfDate = append(l.outOfDate, key)
			if l.miss.Nearest.Entry == nil {
				l.miss.Nearest = found
			}
		case k.Options.Overwrite:
			l.noteProof(found)
		default:
			l.noteProof(found)
			if unfit := explain.Unfit(k, found.Entry); unfit == nil {
				return found, nil
			} else if why == nil || unfit.OnlyStale && !why.OnlyStale {
				best, why = found, unfit
			}
		}
	}
	switch {
	case why != nil, fault == nil, errors.Is(fault, store.ErrReset):
	case l.damaged != nil:
		why = &explain.Reason{Kind: explain.Damage, Name: store.Files(l.cache.Dir)[0], Text: fault.Error(), Damaged: l.damaged[0]}
	default:
		why = &explain.Reason{Kind: explain.Fault, Text: fmt.Sprintf("reading the index: %v", fault)}
	}
	return best, why
}

func (l *lookup) noteProof(found call.Candidate) {
	if found.Proof != nil {
		l.proofs = append(l.proofs, found)
	}
}

// accepts reports whether an entry will do, given what explain.Unfit said of it.
func (l *lookup) accepts(unfit *explain.Reason) bool {
	return unfit == nil || unfit.OnlyStale && l.takesStale
}

// deliver checks an entry's streams and restores its outputs. It returns no hit if the entry is unfit, damaged or in
// conflict with the files on disk. Its errors are damage under --strict, and a restore that failed half way.
func (l *lookup) deliver(found call.Candidate, unfit *explain.Reason) (*hit, error) {
	if !l.accepts(unfit) {
		return nil, l.missBecause(unfit)
	}
	// A command with an age limit may have effects, such as a request, that the user wants no more often than that.
	limits := l.call.Freshness(found.Freshness)
	audited := l.audits && limits.StaleAfter == entry.Never && limits.MaxAge == entry.Never
	streams, err := l.openStreams(found.Found)
	if err == nil {
		found, err = outputs.Relocate(l.cache.Blobs, found, streams)
		if err == nil {
			err = l.deliverOutputs(found, l.dryRun || audited)
		}
		if err != nil || l.dryRun {
			streams.Close()
			streams = nil
		}
	}
	switch {
	case err == nil:
		return &hit{found, streams, unfit, audited}, nil
	case errors.Is(err, restore.ErrHalfDone):
		return nil, hint.With(err, "put the files that the command changes back as they were, and then run it with --overwrite")
	}
	l.undeliverable = found.Stored
	return nil, l.missBecause(explain.Undeliverable(l.call, l.cache, found.Entry, err))
}

// openStreams checks an entry's streams against their digest. If the entry came from outside, it checks their form too,
// since an earlier release may have let it in unchecked.
func (l *lookup) openStreams(found store.Found) (*artifacts.Playback, error) {
	streams, err := l.cache.Blobs.OpenStreams(found.Streams)
	if err == nil && (found.Foreign || l.dryRun) {
		if err = streams.Play(func(artifacts.Stream, []byte) error { return nil }); err != nil {
			streams.Close()
		}
	}
	return streams, err
}

func (l *lookup) deliverOutputs(found call.Candidate, checkOnly bool) error {
	switch {
	case l.ignoresOutputs, len(found.Outputs) == 0 && found.Set == nil && !l.call.Place.Shared():
		return nil
	case checkOnly:
		defer l.report.Busy("hashing")()
		return outputs.Check(l.call, l.cache, found)
	}
	defer l.report.Busy("restoring")()
	return outputs.Restore(l.call, l.cache, found)
}

// missBecause notes the reason for a miss, if there is one. It warns if the cache is at fault, and under
// --strict it returns damage as an error.
func (l *lookup) missBecause(why *explain.Reason) error {
	if why == nil {
		return nil
	}
	l.miss.Reason = why
	switch s := l.call.Options; {
	case l.dryRun:
	case why.Kind == explain.Damage && s.Strict:
		command := "cachier clear "
		if s.Memory {
			command += "--memory "
		}
		l.log(l.call, store.Miss, why.Text)
		return hint.With(errors.New(why.Text), "remove the entry with: "+command+why.Damaged.Short())
	case why.Kind == explain.Damage, why.Kind == explain.Fault:
		l.report.Fault(errors.New(why.Text))
	}
	return nil
}

// reasons explains the miss. With thorough, it also searches the log and the remote.
func (l *lookup) reasons(thorough bool) []explain.Reason {
	x := explain.Explainer{Call: l.call, Cache: l.cache, Thorough: thorough}
	if l.asksRemote() {
		x.RemoteLatest = func() *remote.Entry {
			session := l.remote.Begin()
			defer session.End()
			return session.Latest(l.call.Snapshot.Family)
		}
	}
	return x.Explain(l.miss)
}

// logMiss puts the miss in the log, and with -v tells its reasons.
func (l *lookup) logMiss() {
	const most = 20
	k, reasons := l.call, l.reasons(l.call.Options.Verbose && l.call.Step == nil)
	l.note(func(o *Outcome) { o.Reasons = reasons })
	l.log(k, store.Miss, explain.Summarise(reasons))
	for _, r := range reasons[:min(len(reasons), most)] {
		l.report.Notef("miss %s: %s", k.Key.Short(), r.Text)
	}
	if len(reasons) > most {
		l.report.Notef("miss %s: and %d more, which status lists", k.Key.Short(), len(reasons)-most)
	}
}

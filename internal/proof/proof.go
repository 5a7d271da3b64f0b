// Package proof decides whether a step is repeatable. It does no I/O.
//
// A program that cachier doesn't know may use the clock, chance or the host's name without any sign that a tracer could see.
// So its first run leaves only a record. If a later build runs it on the same inputs and gets the same Result, it is proven,
// and stored. A proof covers only the circumstances that its runs have had: where they all had one host, say, another host
// runs the step again, and if that run agrees too, the host no longer matters.
package proof

import (
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// minInterval is how long after a first run a second must begin. A program that stamps the time in seconds differs by then.
const minInterval = time.Second

// Run is a run of a step that needs proof.
type Run struct {
	Result Result
	// Began is when the run started.
	Began         time.Time
	Build         uint64
	Circumstances entry.Circumstances
	Redirected    entry.Redirected
}

// Earlier is a record or an entry of a run on the same inputs.
type Earlier struct {
	*entry.Entry
	Result Result
}

// Verdict is what a run has shown.
type Verdict uint8

// The verdicts.
const (
	// First means that no earlier run tells anything of this one, which leaves a record.
	First Verdict = iota
	// TooSoon means that the run agrees with a record, but of its own build or of the last second. The record stays as it is.
	TooSoon
	// Proven means that the run agrees with an earlier one, and is stored.
	Proven
	// Varies means that the run disagrees with one that had equal circumstances.
	Varies
)

// Decision is a verdict, and what it changes in the cache.
type Decision struct {
	Verdict Verdict
	// Proof is what to store with the run. It is nil if nothing is stored.
	Proof *entry.Proof
	// Obsolete has the keys of the earlier records and entries that are superseded or shown to be wrong.
	Obsolete []digest.Key
	// Differs names the first file or stream that differed, if the verdict is Varies.
	Differs string
}

// Decide compares a run with the earlier runs on the same inputs.
func Decide(run Run, earlier []Earlier) Decision {
	proof := &entry.Proof{
		Result: run.Result.Digest(), Stdout: run.Result.Stdout, Stderr: run.Result.Stderr,
		Build: run.Build, Circumstances: run.Circumstances, Redirected: run.Redirected,
	}
	var varies, proven Decision
	tooSoon := false
	for _, e := range earlier {
		_, uncovered := Uncovered(e.Proof, run.Circumstances)
		switch agrees := e.Proof.Result == proof.Result; {
		case !agrees && !uncovered:
			varies = Decision{Verdict: Varies, Obsolete: append(varies.Obsolete, e.Key), Differs: FirstDifference(e.Result, run.Result)}
		case !agrees:
		case !e.Proof.Proven && (e.Proof.Build == run.Build || run.Began.Sub(e.Stored).Abs() < minInterval):
			tooSoon = true
		default:
			proof.Proven = true
			widen(&proof.Circumstances, e.Proof.Circumstances)
			proven = Decision{Verdict: Proven, Proof: proof, Obsolete: append(proven.Obsolete, e.Key)}
		}
	}
	switch {
	case varies.Verdict == Varies:
		return varies
	case proof.Proven:
		return proven
	case tooSoon:
		return Decision{Verdict: TooSoon}
	}
	return Decision{Verdict: First, Proof: proof}
}

// DecideFailure is Decide for a run whose exit code is not one to store. Such a run proves nothing, but it can disagree.
func DecideFailure(exit int, now entry.Circumstances, earlier []*entry.Entry) (d Decision) {
	for _, e := range earlier {
		if _, uncovered := Uncovered(e.Proof, now); !uncovered && e.Exit != exit {
			d = Decision{Verdict: Varies, Obsolete: append(d.Obsolete, e.Key), Differs: "the exit code"}
		}
	}
	return d
}

// widen empties each circumstance of which an agreeing run had another value. The month always matters: a program may
// print the year, and two runs within one year would never show that.
func widen(ours *entry.Circumstances, theirs entry.Circumstances) {
	for c := entry.UTCDay; int(c) < len(ours); c++ {
		if ours[c] != theirs[c] {
			ours[c] = ""
		}
	}
}

// Uncovered returns the first circumstance in which now differs from all the runs behind a proof, if there is one.
func Uncovered(p *entry.Proof, now entry.Circumstances) (entry.Circumstance, bool) {
	for c, value := range p.Circumstances {
		if value != "" && value != now[c] {
			return entry.Circumstance(c), true
		}
	}
	return 0, false
}

package steps

import (
	"errors"

	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/engine"
	"github.com/cachier-cli/cachier/internal/proof"
	"github.com/cachier-cli/cachier/internal/steps/choice"
	"github.com/cachier-cli/cachier/internal/trace/record"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
	"github.com/cachier-cli/cachier/store"
)

// noteOf names the note that holds a step's history.
func noteOf(c call.Call) digest.Digest {
	name := choice.NameOf(c.Step.Program, c.Args, c.Dir)
	if !c.Step.NeedsProof() && c.Env.Get("SOURCE_DATE_EPOCH") != "" { // Setting it cures a compile that varies, which must take effect at once.
		return digest.Of(name[:])
	}
	return name
}

// historyOf returns what earlier builds have learnt of a step. The user's word for a program outranks that.
func (b *build) historyOf(c call.Call) proof.History {
	if c.Step.Class == choice.Repeatable {
		return proof.History{}
	}
	return proof.DecodeHistory(b.cache.Index.ReadNote(noteOf(c)))
}

// learn adds a step's outcome to its history, which was before when the step began.
func (b *build) learn(c call.Call, before proof.History, o *engine.Outcome) {
	finding := findingOf(c, o)
	if c.Options.ReadOnly || c.Step.Class == choice.Repeatable || before.After(finding, "", clock.Now()) == before {
		return
	}
	b.histories.Lock()
	defer b.histories.Unlock()
	b.cache.Index.WriteNote(noteOf(c), b.historyOf(c).After(finding, o.Differs, clock.Now()).Encode())
}

func findingOf(c call.Call, o *engine.Outcome) proof.Finding {
	switch {
	case o.Hit != nil && o.Hit.Proof != nil:
		return proof.WasProven
	case o.Refusal != nil && o.Refusal.IsDriver:
		return proof.StartedTools
	case o.Finding == proof.NoResult && o.Exit.Code != 0:
		return proof.Inconclusive
	case c.Step.NeedsProof() && o.Exit.Code == 0 && o.Finding == proof.Inconclusive && isNeverStored(o.NotStored):
		return proof.NoResult
	}
	return o.Finding
}

// isNeverStored reports whether a run was not stored for something that its program does, such as using a socket.
func isNeverStored(why error) bool {
	return errors.As(why, new(*record.RefusalError)) || errors.Is(why, engine.ErrReadStdin)
}

// manyDrivers is how many remembered drivers a build meets before it tells the tracer of them all. The tracer then
// doesn't ask about each, which would double the cost of a suite of shell tests and fill the log.
const manyDrivers = 32

// runAsDriver lets an unknown program run untraced, with its own streams, because of what earlier builds have shown.
func (b *build) runAsDriver(step *tracer.Step, c call.Call, h proof.History) {
	others := choice.Drivers{}
	if b.driversMet.Add(1) == manyDrivers {
		b.cache.Index.EachNote(func(name digest.Digest, text []byte) {
			if other := proof.DecodeHistory(text); other.IsDriver(clock.Now()) {
				others[name] = driverOf(other)
			}
		})
	}
	step.Drive(driverOf(h), others)
	if h.Why != proof.StartedTools { // Otherwise the user has lost nothing.
		why := whyUntraced(h) + "; " + c.Step.SkipProof()
		b.cache.Index.Note((&call.Keyed{Call: c}).Event(store.NotStored, why))
		b.summary.notReplayed(c, why)
	}
}

func driverOf(h proof.History) choice.RememberedDriver {
	return choice.RememberedDriver{MayBeTest: h.Why != proof.StartedTools}
}

func whyUntraced(h proof.History) string {
	why := "it has left nothing to store three times in a row"
	if h.Why == proof.Varied {
		why = "it varies: " + h.Differs + " differed between two runs on the same inputs"
	}
	return why + ", so it runs untraced for a week, or until --overwrite"
}

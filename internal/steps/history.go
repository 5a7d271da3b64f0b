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
	"github.com/cachier-cli/cachier/internal/wire"
	"github.com/cachier-cli/cachier/store"
)

// noteOf names the note that holds a step's history. It goes by the program, the arguments and the directory, whatever the inputs.
func noteOf(c call.Call) digest.Digest {
	var w wire.Writer
	w.Text("history of a step")
	w.Text(c.Step.Program)
	w.Texts(c.Args)
	w.Text(c.Dir)
	w.Bool(c.Env.Get("SOURCE_DATE_EPOCH") != "") // Setting it cures a compile that varies, which must take effect at once.
	return digest.Of(w.Buf)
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

// runAsDriver lets a program run untraced, with its own streams, because of what earlier builds have shown.
func (b *build) runAsDriver(step *tracer.Step, c call.Call, h proof.History) {
	if c.Step.NeedsProof() {
		step.Drive(h.Why != proof.StartedTools)
	} else {
		step.Release() // The programs that a compiler starts are no use as steps.
	}
	if h.Why == proof.StartedTools {
		return // The user has lost nothing.
	}
	why := "it has left nothing to store three times in a row"
	if h.Why == proof.Varied {
		why = "it varies: " + h.Differs + " differed between two runs on the same inputs"
	}
	why += ", so it runs untraced for a week, or until --overwrite"
	if c.Step.NeedsProof() {
		why += "; " + c.Step.SkipProof()
	}
	b.cache.Index.Note((&call.Keyed{Call: c}).Event(store.NotStored, why))
	b.summary.notReplayed(c, why)
}

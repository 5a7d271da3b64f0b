package steps

import (
	"cmp"
	"errors"
	"os"

	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace/record"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
)

// host does with a step's own process what the engine would have a new one do.
type host struct {
	*tracer.Step
	ran bool
	// refusal, if it is set, returns the reason not to trace a step that has missed, or nil.
	refusal func() error
}

func (h *host) Trace(c proc.Command, o tracer.Options) (result tracer.Result, err error) {
	if h.refusal != nil {
		if why := h.refusal(); why != nil {
			return result, why
		}
	}
	// The tracer waits for the processes that a step leaves behind, and refuses the run if any of them lasts.
	run := func() (ended bool) {
		result, err = h.Step.Trace(c, o)
		h.ran = err == nil
		return h.ran && result.Refusal == nil
	}
	var unfit string
	if c.KeepFile {
		unfit = proc.RecordFile(c, run)
	} else {
		run()
	}
	if unfit = cmp.Or(unfit, result.Unfit); unfit != "" && result.Refusal == nil {
		result.Seen, result.Refusal = nil, &record.RefusalError{Reason: unfit}
	}
	return result, err
}

func (h *host) Exec(proc.Command) (proc.Exit, error) {
	h.Release()
	return proc.Exit{}, nil
}

// A step is always traced, and never run in the background.
func (*host) Run(proc.Command) (proc.Result, error) { return proc.Result{}, errors.ErrUnsupported }
func (*host) Detach(call.Job, *os.File) error       { return errors.ErrUnsupported }

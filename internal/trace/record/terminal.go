package record

import (
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/trace"
)

func (f *finisher) printedToTerminal() bool {
	s := f.tree.Streams
	return f.run.PrintedOut && s.OutIsTerminal || f.run.PrintedErr && s.ErrIsTerminal
}

// countTerminal decides which of the variables that describe the terminal count for the run.
func (f *finisher) countTerminal() error {
	if f.run.IsBuildTool {
		f.found.ForgetTerminal() // A build tool names them only to decide how to print.
	}
	if slices.ContainsFunc(f.set.Inputs, func(in trace.Input) bool { return strings.Contains(in.Path, "/terminfo/") }) {
		f.found.CountTerminal("the run looked the terminal up")
	}
	if f.printedToTerminal() {
		f.found.CountTerminal("the run printed to a terminal")
	}
	if !f.run.PrintedOut && !f.run.PrintedErr {
		return nil
	}
	f.found.CountForcedColour("it could have coloured what the run printed")
	escapes, err := f.result.Search([]string{"\x1b["}, nil)
	if len(escapes) > 0 {
		f.found.CountTerminal("the run printed colours")
	}
	return err
}

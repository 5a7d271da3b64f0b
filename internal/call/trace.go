package call

import (
	"cmp"
	"strings"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/makeflags"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/steps/choice"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/record"
)

// traceView is where a traced call stands, and what it leaves out.
func (k *Keyed) traceView(cacheDir string) trace.View {
	place, s := k.Place, k.Options
	view := trace.View{Dir: place.Dir, Places: k.Variables.Places, SearchPath: k.Variables.SearchPath, Project: k.Project(), AnyDir: place.AnyDir}
	view.LeaveOut(cacheDir)
	for _, fifo := range makeflags.FIFOs(k.Env.Get) {
		view.LeaveOut(fifo)
	}
	for _, text := range s.Excludes {
		view.Exclude(text)
	}
	for _, output := range k.Outputs {
		if s.Clean { // the command never finds what is there, and a hit replaces it whole
			view.LeaveOut(output.Path())
		}
		for _, out := range output.Except {
			if _, inside := fsys.Within(out.Base, output.Top()); inside && output.Outright() {
				view.Exclude(out.Path())
			}
		}
	}
	return view
}

// Project returns the directories that hold the user's own programs.
func (k *Keyed) Project() tools.Project {
	if k.Step != nil {
		return append(tools.Project{k.Place.Root}, k.Step.Project...)
	}
	return tools.Project{k.Place.Root}
}

// arrangeStreams says what the command's streams will be. Only a step keeps its caller's terminals: --pty is in the key.
func (k *Keyed) arrangeStreams() trace.Streams {
	if k.Step == nil {
		return trace.Streams{}
	}
	out, errs := k.Streams.Out, k.Streams.Err
	s := trace.Streams{Merged: k.Step.Merged, OutIsTerminal: proc.IsTerminal(out), ErrIsTerminal: proc.IsTerminal(errs)}
	if s.OutIsTerminal || s.ErrIsTerminal {
		s.Width = cmp.Or(proc.TerminalWidth(errs), proc.TerminalWidth(out))
	}
	return s
}

// NewTree returns the machine as a traced call sees it now. It returns nil for any other call.
func (k *Keyed) NewTree(hasher memo.Hasher) *trace.Tree {
	if !k.Options.Trace {
		return nil
	}
	tree := &trace.Tree{View: k.View, Env: k.Variables, Streams: k.arrangement, Processors: k.Caller.Processors, Hasher: hasher, Call: k.Key}
	if tree.RootAlias+tree.HomeAlias != "" {
		tree.ByAlias, _ = tree.Aliased(strings.Join(k.Args, "\n"))
	}
	return tree
}

// TracedRun returns what the call gave a traced run other than files, and what the run gave back.
func (k *Keyed) TracedRun(result *entry.Entry) record.Run {
	s := k.Options
	run := record.Run{
		Args: k.Args, Getenv: k.Env.Get, Named: variablesNamed(k.Env, s.Envs), Inherits: len(k.Caller.Descriptors) > 0,
		HasAgeLimit: k.Allows("stale-after") || k.Allows("max-age"), HasKeyCmd: len(s.KeyCmds) > 0, Failed: result.Exit != 0,
		PrintedOut: result.Streams.Stdout > 0, PrintedErr: result.Streams.Stderr > 0,
		IsStep: k.Step != nil, IsRepeatable: k.Step != nil && k.Step.Class == choice.Repeatable, IsBuildTool: k.tool.IsBuildTool,
	}
	if k.Stdin.Keyed {
		run.Stdin, run.StdinDigest = k.Stdin.File(), k.Stdin.content.Digest
	}
	return run
}

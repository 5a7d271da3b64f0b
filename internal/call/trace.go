package call

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/makeflags"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/steps/choice"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/record"
	"github.com/cachier-cli/cachier/keying"
)

// traceView is where a traced call stands, and what it leaves out.
func (k *Keyed) traceView(cacheDir string) trace.View {
	place, s := k.Place, k.Options
	view := trace.View{Dir: place.Dir, Places: trace.Places{Root: place.Root}, Project: k.Project()}
	if place.AnyDir { // the key doesn't say where below the root we are
		view.Root, view.AnyDir = place.Dir, true
	}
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

// excludeParts is what -x adds to a traced call's key.
func excludeParts(place pattern.Place, excludes []string) (parts []keying.Part) {
	for _, text := range excludes {
		if name, err := new(pattern.Excludes).Add(place, text); err == nil { // keying reports the others
			parts = append(parts, keying.Part{Kind: keying.Flag, Name: "--exclude " + name})
		}
	}
	return parts
}

// Project returns the directories that hold the user's own programs.
func (k *Keyed) Project() tools.Project {
	if k.Step != nil {
		return append(tools.Project{k.Place.Root}, k.Step.Project...)
	}
	return tools.Project{k.Place.Root}
}

// traceParts is what --trace adds to the key.
func (k *Keyed) traceParts() []keying.Part {
	if !k.Options.Trace {
		return nil
	}
	// The version keeps each release from meeting another's entries. But a call with
	// no variables keeps the key that it had in format 1, and passes over older entries.
	variables, version := k.Variables.Keyed, int(trace.Current)
	if len(variables) == 0 {
		version = 1
	}
	parts := append(excludeParts(k.Place, k.Options.Excludes),
		keying.Part{Kind: keying.Flag, Name: "--trace", Detail: strconv.Itoa(version)},
		keying.Part{Kind: keying.Flag, Name: "umask", Detail: fmt.Sprintf("%04o", k.Caller.Umask)})
	if k.KeepsFile { // A program that can seek may write other bytes.
		parts = append(parts, keying.Part{Kind: keying.Flag, Name: "stdout to an empty file"})
	}
	parts = slices.Grow(parts, len(variables))
	for _, fact := range k.Caller.Descriptors {
		parts = append(parts, keying.Part{Kind: keying.Flag, Name: "descriptor " + fact})
	}
	for _, variable := range variables {
		name, value, _ := strings.Cut(variable, "=")
		parts = append(parts, keying.Part{Kind: keying.Env, Name: name, Digest: digest.OfString(value)})
	}
	return parts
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
	return &trace.Tree{View: k.View, Env: k.Variables, Streams: k.arrangement, Processors: k.Caller.Processors, Hasher: hasher, Call: k.Key}
}

// TracedRun returns what the call gave a traced run other than files, and what the run gave back.
func (k *Keyed) TracedRun(result *entry.Entry) record.Run {
	s := k.Options
	run := record.Run{
		Args: k.Args, Getenv: k.Env.Get, Named: variablesNamed(k.Env, s.Envs), Inherits: len(k.Caller.Descriptors) > 0,
		HasAgeLimit: k.Allows("stale-after") || k.Allows("max-age"), HasKeyCmd: len(s.KeyCmds) > 0, Failed: result.Exit != 0,
		PrintedOut: result.Streams.Stdout > 0, PrintedErr: result.Streams.Stderr > 0,
		IsStep: k.Step != nil, IsRepeatable: k.Step != nil && k.Step.Class == choice.Repeatable, IsBuildTool: k.Step != nil && k.Step.Tool.IsBuildTool,
	}
	if k.Stdin.Keyed {
		run.Stdin, run.StdinDigest = k.Stdin.File(), k.Stdin.content.Digest
	}
	return run
}

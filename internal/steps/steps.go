// Package steps serves a build. The tracer holds each program that may be a step before its first instruction, and hands
// it over here. This package makes a traced call of it, has the engine answer that, and tells the tracer to let the program
// exit or run. It remembers which programs turned out to be drivers, and sums the build up at its end.
package steps

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"path"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/engine"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/outputs"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/proof"
	"github.com/cachier-cli/cachier/internal/steps/choice"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
	"github.com/cachier-cli/cachier/keying"
)

// maxUploading bounds the memory of a build that outruns its remote.
const maxUploading = 64

// Run runs a call's command, and each step that it starts through the engine. Its Exit and error are as for engine.Run.
func Run(c *cache.Cache, whole call.Call) (proc.Exit, error) {
	s := &summary{Reporter: c.Report}
	c.Report = s
	place := pattern.At(whole.Dir, whole.Env.Get("PWD"), whole.Options.Root, false)
	b := &build{
		cache: c, engine: engine.New(c), call: whole, id: rand.Uint64(), summary: s, uploading: make(chan struct{}, maxUploading),
		project: tools.Project{whole.Dir, place.Root}, options: *whole.Options,
	}
	if place.Shared() { // A step's own $PWD may not show how the user spells the root.
		b.options.Root = place.RootAlias()
	}
	exit, err := b.engine.RunBuild(whole, b.run)
	if failed := s.failedAudits.Load(); failed > 0 && whole.Options.Strict && err == nil {
		return proc.Exit{}, hint.Errorf("`cachier log` names them", "%d of the steps failed their audit", failed)
	}
	return exit, err
}

// build is one run of a command under --steps. Its steps are served at the same time.
type build struct {
	cache  *cache.Cache
	engine *engine.Engine
	call   call.Call
	id     uint64
	// options are the call's, with an absolute root.
	options config.Settings
	// project has the directories that hold the user's own programs.
	project tools.Project
	answers []keying.Part

	summary   *summary
	uploading chan struct{}
	// histories is held while the history of a step is brought up to date.
	histories sync.Mutex
	// driversMet counts the programs that their history has made drivers.
	driversMet atomic.Int64
	// lost is why the output of a step that ran was not delivered. The step couldn't see that.
	lost atomic.Pointer[error]
}

func (b *build) run(command proc.Command, answers []keying.Part) (proc.Result, error) {
	b.answers = answers
	b.summary.begin()
	rules := choice.Rules{Drivers: b.call.Options.Drivers, Repeatable: b.call.Options.Repeatable, Project: b.project}
	built, err := tracer.RunBuild(command, rules, b.serve)
	if built.Untraced != nil && err == nil {
		b.summary.Warn(fmt.Errorf("no step was cached: %w", built.Untraced))
	}
	if built.Dropped != nil {
		b.summary.Warn(fmt.Errorf("some steps ran uncached: %w", built.Dropped))
	}
	b.summary.end(err == nil)
	if lost := b.lost.Load(); lost != nil {
		built.WriteErr, built.Exit = *lost, cmp.Or(built.Exit, proc.Exit{Code: 1})
	}
	return built.Result, err
}

// serve decides what becomes of one step, and sees it through.
func (b *build) serve(step *tracer.Step) {
	defer b.cache.Index.Flush()
	h := &host{Step: step}
	c := b.callOf(step, h)
	var history proof.History
	mustRun := func() bool {
		history = b.historyOf(c)
		return history.IsDriver(clock.Now()) && !c.Options.Overwrite
	}
	if !c.Step.NeedsProof() { // A build tool seldom has a history, so its hit doesn't wait for one to be read.
		h.refusal = func() error {
			if mustRun() {
				return engine.UnprovenError{SkipError: call.SkipError(whyUntraced(history))}
			}
			return nil
		}
	} else if mustRun() {
		b.runAsDriver(step, c, history)
		return
	}

	report := stepReporter{b.summary, path.Base(step.Path), step.Gone}
	o := b.engine.RunStep(c, report)
	if h.ran || o.Hit != nil || c.Step.NeedsProof() {
		b.learn(c, history, &o)
	}
	b.summary.add(c, &o)
	if o.Err != nil {
		err := fmt.Errorf("%s: %w", report.name, o.Err)
		if h.ran {
			b.lost.CompareAndSwap(nil, &err)
		} else { // Its parent is about to fail, so the user needs the cause now.
			b.summary.Reporter.Warn(err)
			o.Exit = cmp.Or(o.Exit, proc.Exit{Code: proc.CodeOwnError})
		}
	}
	if o.Publish == nil {
		step.Exit(o.Exit)
		return
	}
	b.uploading <- struct{}{}
	step.Exit(o.Exit)
	_ = o.Publish() // It has told the user of its failure.
	<-b.uploading
}

// callOf returns the call that a step is.
func (b *build) callOf(step *tracer.Step, h *host) call.Call {
	c := b.call
	c.Args, c.Dir, c.Env, c.Streams, c.Host = step.Args, step.Dir, step.Env, step.Streams, h
	c.Options = optionsFor(b.options, b.call.Dir, step.Dir)
	c.Caller.Umask, c.Caller.Descriptors, c.Caller.Processors = step.Umask, step.Descriptors, step.Processors
	c.Step = &call.Step{
		Program: step.Path, Class: step.Class, Build: b.id, Project: b.project, Answers: b.answers, Merged: step.Merged, Gone: step.Gone,
		Tool: b.project.Identify(tools.Exec{Executable: step.Executable, Args: step.ExecutableArgs, Path: step.Path, Dir: func() string { return step.Dir }}),
	}
	switch odd := step.OddDescriptor; {
	case step.Refusal != nil:
		c.Step.Refusal = step.Refusal
	case odd != nil && c.Step.Tool.Variables() != "": // It matters only if the tool runs foreign code.
		c.Caller.Descriptors = append(c.Caller.Descriptors, odd.Reason)
	case odd != nil:
		c.Step.Refusal = odd
	}
	if step.Class == choice.Unknown {
		for stream, file := range map[entry.Redirected]*os.File{entry.StdoutRedirected: step.Streams.Out, entry.StderrRedirected: step.Streams.Err} {
			if b.isOpenedForStep(file, step.Env) {
				c.Step.Redirected |= stream
			}
		}
	}
	return c
}

// isOpenedForStep reports whether a step's stream is an empty file that a driver opened, and that is meant to last.
func (b *build) isOpenedForStep(stream *os.File, env proc.Env) bool {
	info, err := stream.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() > 0 {
		return false
	}
	for _, own := range []*os.File{b.call.Streams.Out, b.call.Streams.Err} {
		if ours, err := own.Stat(); err == nil && os.SameFile(ours, info) {
			return false
		}
	}
	name, err := os.Readlink("/proc/self/fd/" + strconv.Itoa(int(stream.Fd())))
	return err == nil && !strings.HasSuffix(name, " (deleted)") && !outputs.IsTemporary(name, env, b.project)
}

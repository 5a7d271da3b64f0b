// Package steps serves a build: it makes a traced call of each step, and sums up what came of them.
package steps

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/engine"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/steps/choice"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
	"github.com/cachier-cli/cachier/keying"
)

// maxUploading bounds the memory of a build that outruns its remote.
const maxUploading = 64

// Run runs a call's command, and each step that it starts through the engine.
// Its Exit and error are as for engine.Run.
func Run(c *cache.Cache, whole call.Call) (proc.Exit, error) {
	s := &summary{Reporter: c.Report}
	c.Report = s
	b := &build{cache: c, engine: engine.New(c), call: whole, summary: s, uploading: make(chan struct{}, maxUploading)}
	return b.engine.RunBuild(whole, b.run)
}

type build struct {
	cache     *cache.Cache
	engine    *engine.Engine
	call      call.Call
	answers   []keying.Part
	summary   *summary
	uploading chan struct{}
	// lost is why the output of a step that ran was not delivered. The step couldn't see that.
	lost atomic.Pointer[error]
}

func (b *build) run(command proc.Command, answers []keying.Part) (proc.Result, error) {
	b.answers = answers
	b.summary.begin()
	built, err := tracer.RunBuild(command, choice.Rules{Drivers: b.call.Options.Drivers, Project: b.project()}, b.serve)
	if built.Untraced != nil && err == nil {
		b.summary.Warn(fmt.Errorf("no step was cached: %w", built.Untraced))
	}
	if built.Dropped != nil {
		b.summary.Warn(fmt.Errorf("some steps ran uncached: %w", built.Dropped))
	}
	b.summary.end(err == nil)
	if b.lost.Load() != nil {
		built.WriteErr, built.Exit = *b.lost.Load(), cmp.Or(built.Exit, proc.Exit{Code: 1})
	}
	return built.Result, err
}

// project returns the directories that hold the user's own programs.
func (b *build) project() tools.Project {
	return tools.Project{b.call.Dir, pattern.At(b.call.Dir, "", b.call.Options.Root, false).Root}
}

// serve decides one step.
func (b *build) serve(step *tracer.Step) {
	defer b.cache.Index.Flush()
	name, stored := path.Base(step.Path), false
	b.summary.steps.Add(1)
	c, h := b.call, &host{Step: step}
	c.Args, c.Dir, c.Env, c.Streams, c.Host = step.Args, step.Dir, step.Env, step.Streams, h
	c.Options = optionsFor(*c.Options, b.call.Dir, step.Dir)
	c.Caller.Umask, c.Caller.Descriptors = step.Umask, step.Descriptors
	c.Step = &call.Step{
		Project: b.project(),
		Program: step.Path, Merged: step.Merged, Answers: b.answers, Gone: step.Gone, Replayed: b.summary.replayed,
		Stored: func() {
			b.uploading <- struct{}{}
			stored = true
			step.Release()
		},
	}
	if step.Refusal != nil {
		c.Step.Refusal = step.Refusal
	}
	exit, err := b.engine.Reporting(stepReporter{b.summary, name, step.Gone}).Run(c)
	if stored {
		<-b.uploading
	}
	if err != nil {
		err = fmt.Errorf("%s: %w", name, err)
		if h.ran {
			b.lost.CompareAndSwap(nil, &err)
		} else { // its parent is about to fail, so the user needs the cause now
			b.summary.Reporter.Warn(err)
			exit = cmp.Or(exit, proc.Exit{Code: proc.CodeOwnError})
		}
	}
	step.Exit(exit)
}

// optionsFor returns the options of a call in the directory from, as they apply to a step in dir.
func optionsFor(s config.Settings, from, dir string) *config.Settings {
	s.Shell, s.NoStdin, s.PTY, s.PureEnv = "", false, false, false
	if s.Root != "" {
		s.Root = pattern.At(from, "", "", false).Abs(s.Root)
		if _, inside := fsys.Within(dir, fsys.Real(s.Root)); !inside {
			s.Root = ""
		}
	}
	if way, _ := filepath.Rel(dir, from); way != "." {
		moved := func(patterns []string, stays func(string) bool) (all []string) {
			for _, text := range patterns {
				if rest := strings.TrimPrefix(text, "!"); !path.IsAbs(rest) && !stays(rest) {
					text = text[:len(text)-len(rest)] + way + "/" + rest
				}
				all = append(all, text)
			}
			return all
		}
		never := func(string) bool { return false }
		s.Inputs, s.OptionalInputs, s.Excludes = moved(s.Inputs, never), moved(s.OptionalInputs, never), moved(s.Excludes, pattern.IsName)
	}
	return &s
}

// host does with a step's own process what the engine would have a new one do.
type host struct {
	*tracer.Step
	ran bool
}

func (h *host) Trace(c proc.Command, o tracer.Options) (tracer.Result, error) {
	result, err := h.Step.Trace(c, o)
	h.ran = err == nil
	return result, err
}

func (h *host) Exec(proc.Command) (proc.Exit, error) {
	h.Release()
	return proc.Exit{}, nil
}

// A step is always traced, and never run in the background.
func (*host) Run(proc.Command) (proc.Result, error) { return proc.Result{}, errors.ErrUnsupported }
func (*host) Detach(call.Job, *os.File) error       { return errors.ErrUnsupported }

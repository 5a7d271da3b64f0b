// Package engine decides whether to replay, wait, run or refresh. It is the
// only package that composes the others, and it prints nothing of its own.
package engine

import (
	"errors"
	"fmt"
	"os"
	"runtime"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
	"github.com/cachier-cli/cachier/lock"
	"github.com/cachier-cli/cachier/store"
)

// Reporter is how the engine speaks to the user. It may be called from any goroutine.
type Reporter interface {
	// Warn tells of a cache fault, or something surprising, that kept a result from being stored or used.
	Warn(error)
	// Note tells a decision and its reason.
	Note(message string)
	// Progress tells how far long work has come. A total of zero is unknown.
	Progress(what string, done, total int64)
	// EndProgress clears the way for a command's output.
	EndProgress()
}

// Engine does one subcommand's work on one cache.
type Engine struct {
	settings *config.Settings
	report   Reporter
	job      job
	// origin is where the process began, if a profile has since moved it.
	origin *origin

	// open sets these.
	dir     string
	index   *store.Store
	blobs   *artifacts.Store
	locks   lock.Dir
	faulted bool

	tier tier
}

// New returns an engine, which opens the cache when it first needs it.
func New(s *config.Settings, r Reporter) *Engine {
	return &Engine{settings: s, report: r, job: takeJob(s)}
}

// Close finishes the bookkeeping and releases the cache.
func (e *Engine) Close() {
	e.closeRemote()
	if e.index != nil {
		e.noticeReset()
		e.index.Close()
		e.blobs.Close()
		e.index = nil
	}
}

func (e *Engine) open() error {
	s := e.settings
	switch {
	case e.index != nil:
		return nil
	case s.Dir == "" && s.Memory:
		return errors.New("this system has no RAM filesystem for --memory")
	case s.Dir == "":
		return hint.With(errors.New("there is no home directory for the cache"), "set CACHIER_DIR")
	}
	tracer.UsingCache()
	dir, err := store.Prepare(s.Dir)
	if err == nil {
		e.dir, e.blobs, e.locks = dir, artifacts.New(dir), lock.Dir(fsys.Join(dir, "locks"))
		e.index, err = store.Open(dir, store.Limits{
			MaxSize: int64(s.MaxSize), MaxEntries: s.MaxEntries, MinFree: int64(s.MinFree), Eviction: store.Policy(s.Eviction),
		}, e.blobs)
	}
	if err != nil {
		return fmt.Errorf("can't use the cache in %s: %w", s.Dir, err)
	}
	e.blobs.Hasher = e.hasher()
	return nil
}

func (e *Engine) hasher() memo.Hasher {
	// More threads than cores only contend, while files come from the kernel's cache.
	h := memo.Hasher{Workers: min(e.settings.MaxWorkers, runtime.GOMAXPROCS(0))}
	if e.index != nil {
		h.Keeper = e.index
	}
	return h
}

// fault tells of something wrong with the cache. One fault tends to bring
// others, so only the first is a warning.
func (e *Engine) fault(err error) {
	if e.faulted {
		e.report.Note(err.Error())
		return
	}
	e.faulted = true
	e.report.Warn(err)
}

func (e *Engine) noticeReset() {
	if err := e.index.TakeReset(); err != nil {
		e.fault(err)
	}
}

func (e *Engine) notef(format string, args ...any) {
	if e.settings.Verbose {
		e.report.Note(fmt.Sprintf(format, args...))
	}
}

type origin struct{ dir, pwd string }

// enterProfile moves to the directory of a project's profile, where its calls run.
func (e *Engine) enterProfile() error {
	to := e.settings.ProfileDir
	if to == "" || e.origin != nil {
		return nil
	}
	from, err := os.Getwd()
	if err == nil {
		e.notef("the profile runs in %s", to)
		e.origin = &origin{dir: from, pwd: os.Getenv("PWD")}
		err = errors.Join(os.Chdir(to), os.Setenv("PWD", to))
	}
	return err
}

// askedFor reports whether a setting came with this call, as a flag or through -p.
func (e *Engine) askedFor(name string) bool {
	source := e.settings.Origin(name).Source
	return source == config.FromFlag || source == config.FromProfile
}

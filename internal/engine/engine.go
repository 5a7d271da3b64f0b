// Package engine is the path of a call: replay, wait, run or refresh. It reads
// nothing of its own process and prints nothing, so one Engine can serve many
// calls at once.
package engine

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/tier"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
	"github.com/cachier-cli/cachier/keying"
)

// Engine answers calls from one cache.
type Engine struct {
	cache  *cache.Cache
	remote *tier.Tier
	report cache.Reporter
}

// New returns an engine, which opens the cache when a call first needs it.
func New(c *cache.Cache) *Engine { return &Engine{c, tier.New(c), c.Report} }

// Call is one command, with all that it takes from its surroundings. Nothing changes it once it is built.
type Call struct {
	Args []string
	// Dir has no links in it. It is empty if the working directory can't be found.
	Dir     string
	Env     proc.Env
	Streams proc.Streams
	Options *config.Settings
	Caller  Caller
	Host    Host
	Step    *Step // nil unless the call is one
}

// Caller is the process that makes a call.
type Caller struct {
	PID, Group int
	// Traced says that it is part of a traced command.
	Traced bool
	// Umask and Descriptors, those above stderr, matter only to --trace.
	Umask       int
	Descriptors []string
}

// Host starts a call's processes.
type Host interface {
	// Run runs a command to its end. After an error it has not started.
	Run(proc.Command) (proc.Result, error)
	// Trace is Run, watched.
	Trace(proc.Command, tracer.Options) (tracer.Result, error)
	// Exec runs a command uncached, perhaps in place of this process.
	Exec(proc.Command) (proc.Exit, error)
	// Detach has another process give the same call, and a job, to RunJob.
	Detach(job Job, stdin *os.File) error
}

// name is what people know the call by.
func (c *Call) name() string {
	// Variables stay as they are spelled: their values are never stored.
	switch word := firstWord(c.Options.Shell, func(name string) string { return "$" + name }); {
	case c.Options.Name != "":
		return c.Options.Name
	case word != "":
		return filepath.Base(word)
	case len(c.Args) > 0:
		return filepath.Base(c.Args[0])
	default:
		return c.Options.Key
	}
}

func (c *Call) lookPath(name string) (string, error) { return proc.LookPath(name, c.Dir, c.Env) }

// skipReason is a reason to leave the cache alone that the user gave, and needs no warning of.
type skipReason string //nolint:errname // it is no failure

func (r skipReason) Error() string { return string(r) }

// switchedOff returns why a call may not use the cache at all, if it may not.
func (c *Call) switchedOff() error {
	switch {
	case !c.Options.Enabled:
		return skipReason("the cache is disabled")
	case c.Options.SkipCache:
		return skipReason("--skip-cache was given")
	case c.Caller.Traced:
		return skipReason("this call is part of a traced command")
	}
	return nil
}

func usage(cure, format string, args ...any) error {
	return &keying.UsageError{Problem: fmt.Sprintf(format, args...), Cure: cure}
}

// isUsage tells a mistake in the call from a fault that only costs it the cache.
func isUsage(err error) bool { return is[*keying.UsageError](err) || is[*proc.StartError](err) }

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

// Package call is what a call is, and how it gets its key.
//
// A Call is a command with everything that it takes from its surroundings. Parse reads its paths, WithStdin its stdin,
// and ComputeKey hashes its inputs. Each returns a new Keyed, and once that has its key, nothing changes it. So the
// packages that answer a call can share them freely.
package call

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/shell"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
)

// Call is one command, with its directory, environment, streams and options. Nothing else of this process
// counts, so a build can make many calls at once.
type Call struct {
	Args []string
	// Dir has no links in it. It is empty if the working directory can't be found.
	Dir     string
	Env     proc.Env
	Streams proc.Streams
	Options *config.Settings
	Caller  Caller
	Host    Host
	// Step is nil unless the call is a step of a build.
	Step *Step
}

// Caller is the process that makes a call.
type Caller struct {
	PID, Group int
	// Traced says that the process is part of a traced command.
	Traced bool
	// Umask and Descriptors matter only to --trace. Descriptors describes the files that are open above stderr.
	Umask       int
	Descriptors []string
	// Processors is how many the command may use, or zero if that is as many as this process may.
	Processors int
}

// Host starts a call's processes.
type Host interface {
	// Run runs a command to its end. After an error the command has not started.
	Run(proc.Command) (proc.Result, error)
	// Trace is Run under the tracer.
	Trace(proc.Command, tracer.Options) (tracer.Result, error)
	// Exec runs a command uncached, perhaps in place of this process.
	Exec(proc.Command) (proc.Exit, error)
	// Detach starts another process, which makes the same call as a background job.
	Detach(job Job, stdin *os.File) error
}

// Job is a run that another process makes for a call, in the background.
type Job struct {
	Key digest.Key
	// Refresh says that the run replaces a stale entry, and IgnoresStdin that this entry was known to ignore its stdin.
	Refresh, IgnoresStdin bool
}

// Name is what people know the call by.
func (c *Call) Name() string {
	// Variables stay as they are spelled, because their values are never stored.
	switch word := shell.FirstWord(c.Options.Shell, func(name string) string { return "$" + name }); {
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

// LookPath finds a program as the call's shell would.
func (c *Call) LookPath(name string) (string, error) { return proc.LookPath(name, c.Dir, c.Env) }

// SwitchedOff returns a SkipError if the call may not use the cache at all.
func (c *Call) SwitchedOff() error {
	switch {
	case !c.Options.Enabled:
		return SkipError("the cache is disabled")
	case c.Options.SkipCache:
		return SkipError("--skip-cache was given")
	case c.Caller.Traced:
		return SkipError("this call is part of a traced command")
	}
	return nil
}

// Freshness returns the call's age limits, with those of f where the call has none.
func (c *Call) Freshness(f entry.Freshness) entry.Freshness {
	s := c.Options
	if s.StaleAfter.Set {
		f.StaleAfter = s.StaleAfter.Duration
	}
	if s.MaxAge.Set {
		f.MaxAge = s.MaxAge.Duration
	}
	f.NextTime = s.NextTime
	return f
}

// heldVariable lists the keys of the calls that a process is nested in.
// Ancestry alone would lose track of a call whose parent has exited.
const heldVariable = "_CACHIER_HELD"

// EnclosingKeys returns the keys of the calls that this call is nested in.
func (c *Call) EnclosingKeys() (keys []digest.Key) {
	for text := range strings.FieldsSeq(c.Env.Get(heldVariable)) {
		if key, err := digest.ParseKey(text); err == nil {
			keys = append(keys, key)
		}
	}
	return keys
}

// Unnested returns an environment without what an enclosing call added to it.
func Unnested(env proc.Env) proc.Env { return env.Without(heldVariable) }

// NestedEnv is the command's environment, with this call added to those that the command is nested in.
func (k *Keyed) NestedEnv() proc.Env {
	return k.CommandEnv().With(heldVariable, strings.TrimSpace(k.Env.Get(heldVariable)+" "+k.Key.String()))
}

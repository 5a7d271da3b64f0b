package engine

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/keying"
	"github.com/cachier-cli/cachier/lock"
	"github.com/cachier-cli/cachier/store"
)

// call is the command that the settings describe, on its way through the engine.
type call struct {
	*Engine
	place   pattern.Place
	outputs pattern.Set
	args    []string
	input   input

	// computeKey sets these.
	snapshot *keying.Snapshot
	key      digest.Key
	answers  []keying.Part // of the --key-cmd commands

	// miss is why the entry under the key didn't answer. It is unset if there was none.
	miss *Reason
	// refused is when an entry that couldn't be delivered was stored, to spare it a second try.
	refused time.Time

	// inherited is the freshness of the entry that a refresh replaces.
	inherited *entry.Freshness

	tracing tracing

	held         *lock.Lock
	turn         turn
	waitingSince time.Time
}

func usage(cure, format string, args ...any) error {
	return &keying.UsageError{Problem: fmt.Sprintf(format, args...), Cure: cure}
}

// isUsage tells a mistake in the call from a fault that only costs it the cache.
func isUsage(err error) bool {
	_, mistake := errors.AsType[*keying.UsageError](err)
	_, unstartable := errors.AsType[*proc.StartError](err)
	return mistake || unstartable
}

// newCall reads the call from the settings. It touches neither the cache nor stdin.
func (e *Engine) newCall() (*call, error) {
	s := e.settings
	c := &call{Engine: e, args: s.Command}
	if s.Shell != "" {
		c.args = proc.Shell(s.Shell)
	}
	if s.NoStdin {
		c.input.Stdin = proc.NullStdin()
	}
	if err := e.enterProfile(); err != nil {
		return c, usage("", "entering the profile's directory: %v", err)
	}
	root := s.Root
	if len(s.Inputs) == 0 && !s.Trace && root != "" {
		// With no inputs, the directory is all that tells two checkouts apart.
		e.notef("--root has no effect without -i or --trace")
		root = ""
	}
	var err error
	if c.place, err = pattern.Here(root, s.AnyDir); err != nil {
		return c, err
	}
	if _, inside := fsys.Within(c.place.Dir, c.place.Root); !inside {
		return c, usage("", "the working directory is not inside --root %q", s.Root)
	}
	for _, text := range s.Outputs {
		p, err := c.place.Parse(text)
		if err != nil {
			return c, usage("", "output %q %v", text, err)
		}
		c.outputs = append(c.outputs, p)
	}
	slices.SortFunc(c.outputs, func(a, b pattern.Pattern) int { return entry.ComparePaths(a.Name, b.Name) })
	c.outputs = slices.CompactFunc(c.outputs, func(a, b pattern.Pattern) bool { return a.Name == b.Name })
	return c, c.checkClean()
}

// keyedCall is newCall and computeKey, for the subcommands that run nothing.
func (e *Engine) keyedCall() (*call, error) {
	c, err := e.newCall()
	if err == nil {
		err = c.readStdin(false)
	}
	if err == nil {
		err = c.computeKey()
	}
	if missing, ok := errors.AsType[*proc.StartError](err); ok {
		err = &noProgramError{missing.Name, missing.Err}
	}
	return c, err
}

// noProgramError says that a call has no key because its program can't be found.
// Where nothing is run, that is a "no", and not exit code 127.
type noProgramError struct {
	name  string
	cause error
}

func (e *noProgramError) Error() string        { return fmt.Sprintf("program %q: %v", e.name, e.cause) }
func (e *noProgramError) Is(target error) bool { return target == ErrNoEntry }

func (c *call) computeKey() error {
	s := c.settings
	executables, err := c.executables()
	if err != nil {
		return err
	}
	if c.answers, err = c.askKeyCmds(); err != nil {
		return err
	}
	facts := slices.Concat(c.answers, c.input.parts(), c.traceFacts())
	for _, scope := range s.Scopes {
		facts = append(facts, keying.Part{Kind: keying.Scope, Name: scope})
	}
	for flag, given := range map[string]bool{"--pty": s.PTY, "--clean": s.Clean} {
		if given {
			facts = append(facts, keying.Part{Kind: keying.Flag, Name: flag})
		}
	}
	var private []string
	if dir := c.cacheDir(); dir != "" {
		private = append(store.Files(dir), dir)
	}
	c.snapshot, err = keying.Compute(&keying.Call{
		Place: c.place, Args: c.args, Shell: s.Shell != "", Traced: s.Trace, IgnoreArgs: s.IgnoreArgs, Key: s.Key, Executables: executables,
		Inputs: s.Inputs, OptionalInputs: s.OptionalInputs, Excludes: s.Excludes, Gitignore: s.Gitignore,
		Outputs: c.outputs, Private: private, Envs: s.Envs, Environ: userEnviron(), Facts: facts,
	}, c.hasher())
	if err != nil {
		return err
	}
	for _, note := range c.snapshot.Notes {
		c.report.Note(note)
	}
	c.key = c.snapshot.Key
	return nil
}

// cacheDir is the cache's path with no links in it, whether or not it is open.
func (e *Engine) cacheDir() string {
	if e.dir == "" && e.settings.Dir != "" {
		return fsys.Real(e.settings.Dir)
	}
	return e.dir
}

// userEnviron is the environment without what an enclosing cachier added to it.
func userEnviron() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, heldVariable+"=") })
}

func (c *call) name() string {
	s := c.settings
	// Variables stay as they are spelled: their values are never stored.
	switch word := firstWord(s.Shell, func(name string) string { return "$" + name }); {
	case s.Name != "":
		return s.Name
	case word != "":
		return filepath.Base(word)
	case len(c.args) > 0:
		return filepath.Base(c.args[0])
	default:
		return s.Key
	}
}

func (c *call) labels() entry.Labels {
	s := c.settings
	return entry.Labels{Name: c.name(), Tags: slices.Compact(slices.Sorted(slices.Values(s.Tags))), Profile: s.Profile, Command: c.args, Dir: c.place.Dir}
}

func (c *call) event(kind store.EventKind, reason string) store.Event {
	return store.Event{Time: clock.Now(), Kind: kind, Key: c.key, Name: c.name(), Profile: c.settings.Profile, Reason: reason}
}

// log puts an event of this call in the log, if the cache is open.
func (c *call) log(kind store.EventKind, reason string) {
	if c.index != nil {
		c.index.Note(c.event(kind, reason))
	}
}

func (c *call) close() {
	c.release()
	c.noticeRemoteFailure()
	c.input.close()
}

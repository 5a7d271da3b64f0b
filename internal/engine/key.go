package engine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/keying"
	"github.com/cachier-cli/cachier/store"
)

// keyedCall is a call, and what its key was made from. It is built step by step
// in this file, and changes nowhere else.
type keyedCall struct {
	Call
	place   pattern.Place
	outputs pattern.Set
	stdin   stdin

	key       digest.Key
	snapshot  *keying.Snapshot
	answers   []keying.Part     // of the --key-cmd commands
	view      trace.View        // with --trace
	variables trace.Environment // likewise
	suspects  suspects
	// explains says that a miss is worth more questions to the remote.
	explains bool
	// takesStale says that a stale entry answers, and is refreshed in the background.
	takesStale bool
}

// asGiven is a call of which nothing has been read yet.
func asGiven(call Call) keyedCall {
	if call.Options.NoStdin {
		return keyedCall{Call: call, stdin: stdin{Stdin: proc.NullStdin()}}
	}
	return keyedCall{Call: call}
}

// parse reads a call's paths. It touches neither the cache nor stdin.
func (e *Engine) parse(call Call) (keyedCall, error) {
	k, s := asGiven(call), call.Options
	if call.Dir == "" {
		return k, errors.New("the working directory can't be found")
	}
	root := s.Root
	if len(s.Inputs) == 0 && !s.Trace && root != "" {
		// With no inputs, the directory is all that tells two checkouts apart.
		e.report.Notef("--root has no effect without -i or --trace")
		root = ""
	}
	k.place = pattern.At(call.Dir, call.Env.Get("PWD"), root, s.AnyDir)
	if _, inside := fsys.Within(k.place.Dir, k.place.Root); !inside {
		return k, usage("", "the working directory is not inside --root %q", s.Root)
	}
	var err error
	if k.outputs, err = k.place.ParseFlag(s.Outputs); err != nil {
		return k, usage("", "output %v", err)
	}
	order := func(a, b pattern.Pattern) int {
		return cmp.Or(entry.ComparePaths(a.Name, b.Name), strings.Compare(a.Declared, b.Declared))
	}
	slices.SortFunc(k.outputs, order)
	k.outputs = slices.CompactFunc(k.outputs, func(a, b pattern.Pattern) bool { return order(a, b) == 0 })
	k.markInPlace()
	return k, k.checkClean()
}

// prepare takes a call that may run as far as its stdin. With an error, it returns as much as there is.
func (e *Engine) prepare(call Call) (k keyedCall, err error) {
	if !call.Options.Enabled { // not even --clean applies
		return asGiven(call), call.switchedOff()
	}
	if k, err = e.parse(call); err != nil {
		return k, err
	}
	if err := call.switchedOff(); err != nil {
		return k, err
	}
	if err := e.remote.CheckURL(); err != nil {
		return k, usage("", "%v", err)
	}
	if err := e.cache.Open(); err != nil {
		return k, err
	}
	if call.Step != nil && call.Step.Refusal != nil {
		return k, call.Step.Refusal
	}
	if k.stdin, err = e.readStdin(call, e.spoolStdin); !k.stdin.keyed && call.Options.Warm {
		k.stdin.Stdin = proc.NullStdin() // the background run has none, whatever ours is
	}
	k.takesStale = call.Options.NextTime
	return k, err
}

// keyOnly is prepare and computeKey, for the subcommands that run nothing.
func (e *Engine) keyOnly(call Call) (*keyedCall, error) {
	k, err := e.parse(call)
	if err == nil {
		k.stdin, err = e.readStdin(call, hashStdin)
	}
	if err == nil {
		k, err = e.computeKey(k)
	}
	if missing, ok := errors.AsType[*proc.StartError](err); ok {
		err = noProgramError{missing.Name, missing.Err}
	}
	return &k, err
}

// noProgramError says that a call has no key because its program can't be found.
// Where nothing is run, that is a "no", and not exit code 127.
type noProgramError struct {
	name  string
	cause error
}

func (e noProgramError) Error() string        { return fmt.Sprintf("program %q: %v", e.name, e.cause) }
func (e noProgramError) Is(target error) bool { return target == cache.ErrNoEntry }

// computeKey returns k with its key.
func (e *Engine) computeKey(k keyedCall) (keyedCall, error) {
	s := k.Options
	executables, err := k.executables()
	if err != nil {
		return k, err
	}
	if k.answers, err = k.askKeyCmds(); err != nil {
		return k, err
	}
	if s.Trace {
		k.variables = trace.SplitEnvironment(Unnested(k.commandEnv()), s.IgnoreEnvs)
	}
	var private []string
	if dir := e.cache.Dir; dir != "" {
		private = append(store.Files(dir), dir)
	}
	defer e.report.Busy("hashing")()
	k.snapshot, err = keying.Compute(&keying.Call{
		Place: k.place, Args: k.Args, Shell: s.Shell != "", Traced: s.Trace, IgnoreArgs: s.IgnoreArgs, Key: s.Key, Executables: executables,
		Inputs: s.Inputs, OptionalInputs: s.OptionalInputs, Excludes: s.Excludes, Gitignore: s.Gitignore,
		Outputs: k.outputs, Private: private, Envs: s.Envs, Environ: Unnested(k.Env),
		Facts: slices.Concat(k.answers, k.stdin.parts(), k.traceParts(), k.Step.parts(), flagParts(s)),
	}, e.cache.Hasher())
	if err != nil {
		return k, err
	}
	for _, note := range k.snapshot.Notes {
		e.report.Notef("%s", note)
	}
	if k.key, k.suspects = k.snapshot.Key, k.findSuspects(); s.Trace {
		k.view = traceView(k.place, s, k.outputs, e.cache.Dir, k.Env.Get)
	}
	return k, nil
}

func flagParts(s *config.Settings) (parts []keying.Part) {
	for _, scope := range s.Scopes {
		parts = append(parts, keying.Part{Kind: keying.Scope, Name: scope})
	}
	for flag, given := range map[string]bool{"--pty": s.PTY, "--clean": s.Clean, "--pure-env": s.PureEnv} {
		if given {
			parts = append(parts, keying.Part{Kind: keying.Flag, Name: flag})
		}
	}
	return parts
}

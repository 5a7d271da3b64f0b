// Package cmd is cachier's command line. It parses the arguments, calls the packages that do the work,
// and is the only package that prints messages.
//
// Each subcommand is a cobra.Command that a method of program builds. Flags for settings are only
// collected here; package config parses them and combines them with the other sources. A subcommand's
// answer goes to stdout through output, as text or, with --json, as one of the types named ...Report.
// Errors, warnings and progress go to stderr through diagnostics. Main turns the error that a
// subcommand returns into a message and an exit code.
package cmd

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/engine"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/upkeep"
)

// The exit codes that are cachier's own.
const (
	exitNo    = 1
	exitError = proc.CodeOwnError
)

// errNo makes cachier exit with code 1 and no message. A subcommand returns it when its answer is "no",
// as for a miss, and it has nothing more to print.
var errNo = errors.New("no")

// noIf returns err if it is not nil, and otherwise errNo if no is true. A subcommand calls it after
// printing its report.
func noIf(no bool, err error) error {
	if err == nil && no {
		return errNo
	}
	return err
}

// negativeError is like errNo, but Main prints the wrapped error as a warning.
type negativeError struct{ error }

func (e negativeError) Unwrap() error { return e.error }

// program is the state of one invocation of cachier. Parsing the flags fills it in, and the chosen
// subcommand then reads it, opens the cache through it, and prints through it.
type program struct {
	diagnostics
	out output

	// args are cachier's arguments. The flags are parsed into line, filters and json.
	args    []string
	line    config.CommandLine
	filters upkeep.Selection
	json    bool
	// doubts are warnings about the values of flags that are not settings. They are printed only once
	// the settings are loaded, because -q silences them.
	doubts []error

	cache *cache.Cache // nil until local is called
	// exit is how the command that was run or replayed ended.
	exit proc.Exit
}

// Main runs the subcommand that args name (args doesn't include the program's name), prints any error,
// and returns how the process should end.
func Main(args []string) proc.Exit {
	p := &program{args: args}
	err := p.execute()
	if p.cache != nil {
		p.cache.Close()
	}
	p.EndProgress()
	if flushErr := p.out.flush(); flushErr != nil {
		err = fmt.Errorf("write output: %w", flushErr)
	}
	if err == nil {
		return p.exit
	}
	if errors.Is(err, errNo) {
		return proc.Exit{Code: exitNo}
	}
	if _, no := errors.AsType[negativeError](err); no || errors.Is(err, cache.ErrNoEntry) || errors.Is(err, config.ErrNotSet) {
		p.Warn(err)
		return proc.Exit{Code: exitNo}
	}
	if start, ok := errors.AsType[*proc.StartError](err); ok {
		p.printError(p.withNotFoundHint(err, start))
		return proc.Exit{Code: start.Code}
	}
	p.printError(err)
	if p.exit != (proc.Exit{}) {
		return p.exit
	}
	return proc.Exit{Code: exitError}
}

func (p *program) execute() error {
	args := p.args
	// A hit takes only milliseconds, so for `run` we skip building the tree of subcommands. If the
	// flags don't parse, or ask for help, we start again with the full tree.
	if len(args) > 0 && args[0] == "run" {
		c := p.runCommand()
		flags := c.Flags()
		p.addSettings(flags, isGeneral)
		flags.SetOutput(io.Discard)
		flags.Usage = func() {}
		if err := flags.Parse(args[1:]); err == nil {
			return c.RunE(c, flags.Args())
		}
		*p = program{args: args}
	}
	root := p.tree()
	root.SetArgs(args)
	return root.Execute()
}

// settings loads the settings, applies -v and -q to p, and prints warnings about doubtful values.
func (p *program) settings() (config.Settings, error) {
	s, err := config.Load(p.line)
	if err != nil {
		return s, err
	}
	p.verbose, p.quiet = s.Verbose, s.Quiet
	if s.Verbose {
		for _, name := range config.IgnoredVariables() {
			p.Notef("%s is ignored: that setting comes only from a flag or -p", name)
		}
	}
	for _, doubt := range slices.Concat(s.Doubts(), p.doubts) {
		p.Warn(doubt)
	}
	return s, p.checkDashes()
}

// local returns the local cache, which the first call creates from s. Main closes it.
func (p *program) local(s *config.Settings) upkeep.Local {
	if p.cache == nil {
		p.cache = cache.New(s, &p.diagnostics)
	}
	return upkeep.Local{Cache: p.cache}
}

func (p *program) engine(s *config.Settings) *engine.Engine { return engine.New(p.local(s).Cache) }

// withCache returns the RunE of a subcommand that takes no call or selection. It loads the settings,
// and calls do with the cache.
func (p *program) withCache(do func(local upkeep.Local, args []string) error) func(*cobra.Command, []string) error {
	return func(_ *cobra.Command, args []string) error {
		s, err := p.settings()
		if err != nil {
			return err
		}
		return do(p.local(&s), args)
	}
}

// Package cmd is cachier's command line: it finds out what the user asked, and
// is the only package that says anything back.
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

// errNo is the answer "no", when what was printed has already said so.
var errNo = errors.New("no")

// noIf ends a subcommand that has printed its report: with err, or else with errNo if the answer is no.
func noIf(no bool, err error) error {
	if err == nil && no {
		return errNo
	}
	return err
}

// negativeError is the answer "no", with a reason to print.
type negativeError struct{ error }

func (e negativeError) Unwrap() error { return e.error }

// program is the state of one use of cachier.
type program struct {
	diagnostics
	out output

	// args are the program's arguments, and line is what its flags made of them.
	args    []string
	line    config.CommandLine
	filters upkeep.Selection
	json    bool
	// doubts are warnings about flags that are no settings. They wait until -q is known.
	doubts []error

	cache *cache.Cache
	// exit is how the command that was run or replayed ended.
	exit proc.Exit
}

// Main does what args ask, not counting the program's name, and returns how
// the process should end.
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
	// A hit is over in milliseconds, so a well-formed `run` goes round the
	// tree of subcommands. Help and bad flags take the long way.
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

// settings weighs the flags against the other sources, and sets the voice by
// the result.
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

// local returns the cache of s. Main closes it.
func (p *program) local(s *config.Settings) upkeep.Local {
	if p.cache == nil {
		p.cache = cache.New(s, &p.diagnostics)
	}
	return upkeep.Local{Cache: p.cache}
}

func (p *program) engine(s *config.Settings) *engine.Engine { return engine.New(p.local(s).Cache) }

// withCache makes the body of a subcommand that takes no call or selection.
func (p *program) withCache(do func(local upkeep.Local, args []string) error) func(*cobra.Command, []string) error {
	return func(_ *cobra.Command, args []string) error {
		s, err := p.settings()
		if err != nil {
			return err
		}
		return do(p.local(&s), args)
	}
}

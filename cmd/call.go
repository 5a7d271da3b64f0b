package cmd

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/proc"
)

const (
	shellFlagName = "shell"
	// onlyCallMark is the annotation that onlyCall sets. It tells completion that the subcommand's
	// first argument starts a command, even without "--".
	onlyCallMark = "only-call"
)

const aboutCall = "CALL is what would follow `cachier run`: its flags, then -- and the command, or -c, or --key."

// setShell stores the value of -c, which may be given only once.
func (p *program) setShell(text string) error {
	switch {
	case text == "":
		return errors.New("the text is empty")
	case p.line.Shell != "":
		return errors.New("a call has only one command")
	}
	p.line.Shell = text
	return nil
}

// takeCall adds to c those of run's flags that it doesn't have yet, so that c accepts a call. Unless c
// is run, its help doesn't list the added flags.
func (p *program) takeCall(c *cobra.Command) {
	c.Flags().VarP(funcFlag(p.setShell), shellFlagName, "c", "the command, as `TEXT` for /bin/sh")
	p.addSettingsAs(c.Flags(), func(s *config.Setting) bool { return !isGeneral(s) }, c.Name() != "run")
}

// call loads and checks the settings of a call. args is the call's command, and may be empty.
func (p *program) call(c *cobra.Command, args []string) (config.Settings, error) {
	if len(args) > 0 && c.ArgsLenAtDash() != 0 {
		if err := p.checkBareWord(args[0]); err != nil {
			return config.Settings{}, err
		}
	}
	p.line.Command = args
	s, err := p.settings()
	if err != nil {
		return s, err
	}
	return s, p.checkCall(c, &s)
}

// checkCall returns an error if the call has no command or two, or has flags that conflict with each
// other or with the subcommand c.
func (p *program) checkCall(c *cobra.Command, s *config.Settings) error {
	switch {
	case len(p.line.Command) > 0 && p.line.Shell != "":
		return hint.Errorf("put the whole command in one quoted word after -c", "unexpected argument %q after -c", p.line.Command[0])
	case !hasCall(s):
		return hint.Errorf(helpHint(c), "no command given")
	case s.Steps && c.Name() != "run":
		return hint.Errorf("`cachier log` has each step, and why it ran", "%s takes one call, and --steps makes many", c.Name())
	}
	return s.CheckCall()
}

func hasCall(s *config.Settings) bool { return len(s.Command) > 0 || s.Shell != "" || s.Key != "" }

// checkBareWord is given an argument that no "--" precedes, and returns an error if any flag that takes
// a glob was used. The argument may then come from an unquoted glob: the shell turns `-i *.sh lint`
// into `-i a.sh b.sh lint`, which would run b.sh.
func (p *program) checkBareWord(word string) error {
	for _, f := range p.line.Flags {
		switch f.Setting.Name {
		case "input", "optional-input", "output", "exclude", "env":
			flag := "--" + f.Setting.Name
			if f.Setting.Short != "" {
				flag = "-" + f.Setting.Short
			}
			return hint.Errorf("quote a glob, or the shell expands it: "+flag+" '*.sh' -- COMMAND",
				"unexpected %q: after %s, the command must follow -- or -c", word, flag)
		}
	}
	return nil
}

// onlyCall makes c a subcommand whose arguments are a call, written just as for run, and returns c.
// When c runs, it calls do with the call's settings.
func (p *program) onlyCall(c *cobra.Command, do func(*config.Settings) error) *cobra.Command {
	p.takeCall(c)
	c.Flags().SetInterspersed(false)
	c.ValidArgsFunction, c.Annotations = completeFiles, map[string]string{onlyCallMark: "true"}
	c.RunE = func(c *cobra.Command, args []string) error {
		s, err := p.call(c, args)
		if err != nil {
			return err
		}
		return do(&s)
	}
	return c
}

// commandText formats a stored command as the user typed it: the text of -c, or else the quoted
// arguments.
func commandText(args []string) string {
	if n := len(args); n > 0 && slices.Equal(args, proc.Shell(args[n-1])) {
		return args[n-1]
	}
	return shellWords(args)
}

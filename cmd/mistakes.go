package cmd

import (
	"errors"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/units"
)

// ownArgs returns cachier's arguments without the call's command at their end.
func (p *program) ownArgs() []string { return p.args[:len(p.args)-len(p.line.Command)] }

// longFlagIn returns the first of args that is a long flag written with one dash, or "".
func longFlagIn(args []string, isFlag func(name string) bool) string {
	for _, arg := range args {
		name, _, _ := strings.Cut(arg, "=")
		if arg == "--" {
			break
		}
		if len(name) > 2 && name[0] == '-' && isFlag(name[1:]) {
			return arg
		}
	}
	return ""
}

func twoDashesHint(arg string) string { return "a long flag has two dashes: -" + arg }

// checkDashes looks for a long flag typed with one dash, which the parser has accepted as short flags
// and a value. It returns an error for -ttl, and only warns of any other, which may be intended.
func (p *program) checkDashes() error {
	isValue := func(arg string) bool {
		return slices.ContainsFunc(p.line.Flags, func(f config.Flag) bool { return f.Text == arg })
	}
	arg := longFlagIn(slices.DeleteFunc(slices.Clone(p.ownArgs()), isValue), config.IsSetting)
	if arg == "" {
		return nil
	}
	err := hint.Errorf(twoDashesHint(arg), "%s reads as %s", arg, asShortFlags(arg))
	if strings.HasPrefix(arg, "-ttl") {
		return err
	}
	p.Warn(err) // -trace may be meant as the tag "race"
	return nil
}

// asShortFlags shows how the parser read a word with one dash: -verbose gives "-v -e rbose".
func asShortFlags(arg string) string {
	isSwitch := func(s config.Setting) bool { return s.IsSwitch() && s.Short == arg[1:2] }
	switch {
	case len(arg) == 2:
		return arg
	case slices.ContainsFunc(config.Table(), isSwitch):
		return arg[:2] + " " + asShortFlags("-"+arg[2:])
	}
	return arg[:2] + " " + arg[2:]
}

// withNotFoundHint adds a hint to the error for a command that was not found, if the command's name
// suggests what the mistake was. It returns any other error unchanged.
func (p *program) withNotFoundHint(err error, start *proc.StartError) error {
	if !start.NotFound() {
		return err
	}
	name := start.Name
	variable, _, assigns := strings.Cut(name, "=")
	switch last := p.lastFlag(); {
	case assigns && isVariableName(variable):
		return hint.With(err, "set "+variable+" before the word cachier, and add -e "+variable+" to make it count")
	case strings.ContainsAny(name, " \t\n|&;<>$`"):
		return hint.With(err, "for shell text, use -c: cachier run -c "+shellWords([]string{name}))
	case last.Setting != nil && last.Setting.Arg == "DURATION" && isDuration(last.Text+name):
		return hint.With(err, "write the duration as one word: "+last.Text+name)
	case slices.Contains([]string{"cd", "source", ".", "export", "set", "type", "command", "eval", "exec", "for", "if", "while"}, name):
		return hint.With(err, name+" belongs to the shell: use -c 'TEXT'")
	case errors.Is(err, proc.ErrNotInPath):
		return hint.With(err, "if it is an alias or a shell function, give the command that it stands for")
	}
	return err
}

func (p *program) lastFlag() (last config.Flag) {
	if n := len(p.line.Flags); n > 0 {
		last = p.line.Flags[n-1]
	}
	return last
}

func isDuration(text string) bool {
	_, err := units.ParseDuration(text)
	return err == nil
}

func isVariableName(text string) bool {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_"
	return text != "" && strings.ContainsRune(letters, rune(text[0])) && strings.Trim(text, letters+"0123456789") == ""
}

// checkInterpreter returns an error if the command is a script whose #! line is this same cachier call,
// with no interpreter after the flags. Running the script would start the call again, for ever.
func (p *program) checkInterpreter() error {
	command := p.line.Command
	if len(command) == 0 || !strings.Contains(command[0], "/") {
		return nil
	}
	squeeze := strings.NewReplacer(" ", "", "\t", "", `"`, "", "'", "").Replace
	ours := squeeze("cachier" + strings.Join(p.ownArgs(), ""))
	line := interpreterLine(command[0])
	// env -S fills in ${NAME}, except between single quotes.
	if !strings.HasSuffix(squeeze(line), ours) && !strings.HasSuffix(squeeze(os.ExpandEnv(line)), ours) {
		return nil
	}
	return proc.CannotExecute(command[0], hint.With(errors.New("its #! line names no interpreter"), "end that line with one, as in: #!/usr/bin/env -S cachier run --ttl 1m sh"))
}

// interpreterLine returns what follows a script's #!, or "".
func interpreterLine(path string) string {
	f, _, err := fsys.Open(path)
	if err != nil {
		return ""
	}
	defer f.Close()
	head, _ := io.ReadAll(io.NewSectionReader(f, 0, proc.MaxInterpreterLine))
	line, _ := proc.InterpreterLine(head)
	return line
}

// subcommandSynonyms maps the names that other tools use to cachier's subcommands.
func subcommandSynonyms() map[string]string {
	return map[string]string{
		"prune": "gc", "cleanup": "gc", "evict": "gc", "list": "ls", "exec": "run", "inspect": "show", "info": "stats", "why": "status", "explain": "status",
		"rm": "clear", "remove": "clear", "delete": "clear", "clean": "clear", "purge": "clear", "flush": "clear", "invalidate": "clear",
	}
}

func unknownSubcommand(parent *cobra.Command, name string) error {
	cure := config.Suggest(name, subcommandNames(parent), helpHint(parent))
	switch ours := subcommandSynonyms()[name]; {
	case parent.HasParent():
	case ours != "":
		cure = "here that is `cachier " + ours + "`"
	case strings.HasPrefix(name, "run "):
		cure = "a #! line passes all its words as one: begin it with #!/usr/bin/env -S cachier run"
	default:
		cure += " (to cache a command, put `cachier run` before it)"
	}
	return hint.Errorf(cure, "unknown subcommand %q", name)
}

// isRunFlag reports whether run has a flag with the given long or short name. c is any command in the
// tree.
func isRunFlag(c *cobra.Command, name string) bool {
	run, _, _ := c.Root().Find([]string{"run"})
	return run.Flags().Lookup(name) != nil || len(name) == 1 && run.Flags().ShorthandLookup(name) != nil
}

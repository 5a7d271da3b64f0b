package cmd

import (
	_ "embed"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// What we add to cobra's scripts, so that completion goes on into the wrapped command.
var (
	//go:embed shells/command.bash
	bashCommand string
	//go:embed shells/command.zsh
	zshCommand string
	//go:embed shells/command.fish
	fishCommand string
)

func (p *program) completionCommand() *cobra.Command {
	shells := []string{"bash", "zsh", "fish", "powershell"}
	return &cobra.Command{
		Use:   "completion bash|zsh|fish|powershell",
		Short: "Print a shell's completion script",
		Long:  "It completes subcommands, flags, settings, keys, names, tags and profiles. In bash, zsh and fish it goes on into the command.",
		Example: `  source <(cachier completion bash)
  cachier completion zsh > "${fpath[1]}/_cachier"
  cachier completion fish > ~/.config/fish/completions/cachier.fish`,
		Args:      arguments(1, 1),
		ValidArgs: shells,
		RunE: func(c *cobra.Command, args []string) (err error) {
			var script strings.Builder
			switch args[0] {
			case "bash":
				err = c.Root().GenBashCompletionV2(&script, true)
				script.WriteString(bashCommand)
			case "zsh":
				err = zshScript(c.Root(), &script)
			case "fish":
				err = c.Root().GenFishCompletion(&script, true)
				script.WriteString(fishCommand)
			case "powershell":
				err = c.Root().GenPowerShellCompletionWithDesc(&script)
			default:
				err = fmt.Errorf("%q is not one of %s", args[0], strings.Join(shells, ", "))
			}
			if err == nil {
				_, err = io.WriteString(p.out.writer(), script.String())
			}
			return err
		},
	}
}

// zshScript puts our part before cobra's last lines, which complete the first
// word when the script is loaded from fpath.
func zshScript(root *cobra.Command, to *strings.Builder) error {
	var cobras strings.Builder
	err := root.GenZshCompletion(&cobras)
	text := cobras.String()
	end := strings.LastIndex(text, "\n}\n") + len("\n}\n")
	to.WriteString(text[:end] + zshCommand + text[end:])
	return err
}

// commandStartCommand serves those scripts. Its arguments are the words after
// cachier, up to the one being typed. If that is part of a call's command, it
// prints how many words come before the command, cachier included.
func (p *program) commandStartCommand() *cobra.Command {
	return &cobra.Command{
		Use: "__command-start", Hidden: true, DisableFlagParsing: true,
		RunE: func(_ *cobra.Command, words []string) error {
			length := commandLength(new(program).tree(), words)
			if length == 0 {
				return errNo
			}
			p.out.line("%d", 1+len(words)-length)
			return nil
		},
	}
}

// commandLength returns how many of the last words are a call's command.
func commandLength(root *cobra.Command, words []string) int {
	c, rest, err := root.Find(words)
	if err != nil || len(rest) == 0 || c.Flags().Lookup(shellFlagName) == nil {
		return 0
	}
	if c.ParseFlags(rest) != nil {
		return 0
	}
	args, dash := c.Flags().Args(), c.ArgsLenAtDash()
	switch {
	case dash >= 0:
		return len(args) - dash
	case c.Annotations[onlyCallMark] == "", slices.Equal(args, []string{"-"}):
		return 0
	}
	return len(args)
}

package cmd

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/steps"
)

func (p *program) runCommand() *cobra.Command {
	return p.onlyCall(&cobra.Command{
		Use:   "run [flags] [--] COMMAND [ARG...]",
		Short: "Run a command, or replay its stored result",
		Long: "The key always holds the arguments, the files that they name, the executable and the working directory. " +
			"Declare whatever else the result depends on. After -i, -o, -x, -e or --optional-input, the command must follow -- or -c." +
			"\n\nThe exit code is the command's, or 125 for cachier's own error, 126 if the command can't be executed, and 127 if it isn't found.",
		Example: `  cachier run python report.py data.csv
  cachier run --stale-after 10m curl -fsS https://example.com
  cachier run -i 'src/**/*.[ch]' -i Makefile -o app -- make app
  cachier run -i logs -c 'grep -r ERROR logs | wc -l'`,
	}, func(s *config.Settings) (err error) {
		if job, ok := takeJob(s); ok {
			return p.doJob(s, job)
		}
		if err := p.checkInterpreter(); err != nil {
			return err
		}
		if s.Steps {
			p.exit, err = steps.Run(p.local(s).Cache, p.newCall(s))
		} else {
			p.exit, err = p.engine(s).Run(p.newCall(s))
		}
		p.cleanUpIfDue(s)
		return err
	})
}

type keyReport struct {
	Key string `json:"key"`
}

func (p *program) keyCommand() *cobra.Command {
	c := &cobra.Command{
		Use:     "key CALL",
		Short:   "Print a call's key",
		Long:    aboutCall,
		Example: "  cachier key -i src -i Makefile -- make app",
	}
	return p.onlyCall(p.addJSON(c), func(s *config.Settings) error {
		key, err := p.engine(s).Key(p.newCall(s))
		switch {
		case err != nil:
			return err
		case p.json:
			return p.out.json(keyReport{key.String()})
		}
		p.out.line("%s", key)
		return nil
	})
}

func (p *program) getCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "get CALL|KEY",
		Short: "Replay a fresh entry, and never run its command",
		Long:  "The exit code is the entry's, or 1 if there is no fresh one. By key, only the streams are replayed.\n\n" + aboutCall,
		Example: `  cachier get -- curl -fsS https://example.com || echo offline
  cachier get 5e1f03aa`,
		ValidArgsFunction: p.completeKeys,
		RunE:              p.get,
	}
	p.addSettings(c.Flags(), named("stale-after", "max-age", "strict"))
	p.takeCall(c)
	return c
}

func (p *program) get(c *cobra.Command, args []string) error {
	s, sel, isCall, err := p.callOrKeys(c, args)
	switch {
	case err != nil:
		return err
	case isCall:
		p.exit, err = p.engine(&s).Get(p.newCall(&s))
	case len(sel.Keys) == 1:
		p.exit, err = p.engine(&s).GetKey(p.newCall(&s), sel.Keys[0])
	default:
		return hint.Errorf(helpHint(c), "get needs a call, or one key")
	}
	if errors.Is(err, cache.ErrNoEntry) {
		p.Notef("%v", err)
		return errNo
	}
	return err
}

func (p *program) putCommand() *cobra.Command {
	return p.onlyCall(&cobra.Command{
		Use:   "put CALL",
		Short: "Store stdin as a call's result, without running it",
		Long:  "Its declared outputs are stored as they are now.\n\n" + aboutCall,
		Example: `  date | cachier put --key last-deploy
  cachier put -n -i src -i Makefile -o app -- make app`,
	}, func(s *config.Settings) error {
		return p.engine(s).Put(p.newCall(s))
	})
}

package cmd

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/config"
)

// valueColumn leaves room in 80 columns for a name and an origin.
const valueColumn = 24

func (p *program) configCommand() *cobra.Command {
	return withSubcommands(&cobra.Command{
		Use:   "config get|set|unset|list",
		Short: "Read and change settings",
		Long: "A setting is named as its flag. A flag beats CACHIER_<NAME> in the environment, which beats the profile, " +
			"then your own file, then the default. With --profile NAME these subcommands work on that profile.",
		Example: "  cachier config list\n  cachier config set max-size 20GB",
	}, p.configGetCommand(), p.configSetCommand(), p.configUnsetCommand(), p.configListCommand())
}

type settingReport struct {
	Name   string   `json:"name"`
	Value  *string  `json:"value"`
	Values []string `json:"values"`
	Source string   `json:"source"`
	Origin string   `json:"origin"`
}

func reportSetting(g config.Given) settingReport {
	r := settingReport{Name: g.Setting.Name, Values: jsonTexts(g.Values), Source: g.Origin.Source.String(), Origin: jsonText(g.Origin.String())}
	if len(g.Values) > 0 {
		r.Value = new(jsonText(valueText(g)))
	}
	return r
}

func valueText(g config.Given) string {
	if g.Setting.IsList() {
		return shellWords(g.Values)
	}
	return strings.Join(g.Values, "")
}

// effective returns the value that setting has in s, with its origin.
func effective(s *config.Settings, setting *config.Setting) config.Given {
	return config.Given{Setting: setting, Values: setting.Values(s), Origin: s.Origin(setting.Name)}
}

// originText says where a setting came from. For a list it names every origin that added to the list.
func originText(s *config.Settings, setting *config.Setting) string {
	origins := []config.Origin{s.Origin(setting.Name)}
	if all := s.Origins(setting.Name); setting.IsList() && len(all) > 1 {
		origins = all
	}
	return strings.Join(mapped(origins, func(o config.Origin) string { return abbreviateHome(o.String()) }), ", ")
}

// abbreviateHome replaces the home directory at the start of path with ~.
func abbreviateHome(path string) string {
	home, err := os.UserHomeDir()
	if rest, below := strings.CutPrefix(path, home+string(os.PathSeparator)); err == nil && below {
		return "~" + string(os.PathSeparator) + rest
	}
	return path
}

func (p *program) configGetCommand() *cobra.Command {
	return p.addJSON(&cobra.Command{
		Use:   "get NAME",
		Short: "Print the value that a setting has here",
		Long: "A list has a line for each value. On a terminal, or with -v or --json, the answer also says where it came from. " +
			"The exit code is 1 if the setting has no value.",
		Example:           "  cachier config get max-size",
		Args:              arguments(1, 1),
		ValidArgsFunction: p.completeSetting,
		RunE:              func(_ *cobra.Command, args []string) error { return p.configGet(args[0]) },
	})
}

func (p *program) configGet(name string) error {
	setting, err := config.Lookup(name)
	if err != nil {
		return err
	}
	s, err := p.settings()
	if err != nil {
		return err
	}
	g, from := effective(&s, setting), originText(&s, setting)
	p.Notef("%s is from %s", setting.Name, from)
	switch {
	case p.json:
		err = p.out.json(reportSetting(g))
	case p.out.isTerminal():
		p.out.line("%s", strings.TrimSpace(escape(valueText(g))+"  "+p.out.paint(dim, "("+escape(from)+")")))
	default:
		for _, value := range g.Values {
			p.out.line("%s", value)
		}
	}
	return noIf(len(g.Values) == 0, err)
}

func (p *program) configListCommand() *cobra.Command {
	return p.addJSON(&cobra.Command{
		Use:     "list",
		Aliases: []string{"ls"},
		Short:   "List the settings, each with where it came from",
		Example: "  cachier config list\n  cachier config list --profile build",
		Args:    arguments(0, 0),
		RunE:    func(*cobra.Command, []string) error { return p.configList() },
	})
}

func (p *program) configList() error {
	s, err := p.settings()
	if err != nil {
		return err
	}
	if names := config.IgnoredVariables(); len(names) > 0 && !s.Verbose {
		p.Warn(fmt.Errorf("ignoring %s: such settings come only from a flag or -p", strings.Join(names, ", ")))
	}
	var reports []settingReport
	t := newTable(column{title: "SETTING"}, column{title: "VALUE", limit: valueColumn, noClip: true}, column{title: "FROM", noClip: true})
	command, _ := config.Lookup("command")
	for _, setting := range append([]config.Setting{*command}, config.Table()...) {
		g := effective(&s, &setting)
		isDefault := g.Origin.Source == config.FromDefault
		if isDefault && setting.Reach == config.PerCall {
			continue
		}
		reports = append(reports, reportSetting(g))
		row := t.add(setting.Name, abbreviateHome(valueText(g)), originText(&s, &setting))
		if isDefault {
			row[2].style = dim
		}
	}
	if p.json {
		return p.out.json(reports)
	}
	p.out.table(t)
	return nil
}

func (p *program) configSetCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "set NAME VALUE...",
		Short: "Store a setting in your file, or in a profile",
		Long: "Several values make a list, which replaces the old one. The file's comments are kept. " +
			"A profile is changed in the file that holds it, and a new one goes in yours.",
		Example: `  cachier config set eviction value
  cachier config set --profile token stale-after 50m
  cachier config set --profile lint command -- make -k lint`,
		Args:              arguments(2, anyNumber),
		ValidArgsFunction: p.completeSetting,
		RunE:              func(_ *cobra.Command, args []string) error { return p.saveSetting(args[0], args[1:]...) },
	}
}

// profileToEdit returns the profile named by -p, or "" for the top level.
func (p *program) profileToEdit() (string, error) {
	name := p.lastGiven("profile")
	if name == "" && p.given("profile") != nil {
		return "", errors.New("--profile: the value is empty")
	}
	return name, nil
}

// saveSetting writes a setting to the settings file, and warns if a variable or the default profile
// overrides it.
func (p *program) saveSetting(name string, values ...string) error {
	profile, err := p.profileToEdit()
	if err != nil {
		return err
	}
	if err := config.Set(profile, name, values); err != nil {
		return err
	}
	s, err := p.settings()
	if err != nil {
		p.Warn(err)
		return nil
	}
	if s.ProfileDir != "" && !s.Quiet {
		p.out.line("changed the project's cachier.toml, in %s", escape(abbreviateHome(s.ProfileDir)))
	}
	setting, _ := config.Lookup(name)
	switch origin := s.Origin(setting.Name); {
	case !setting.IsList() && (origin.Source == config.FromEnvironment || origin.Source == config.FromDefaultProfile):
		p.Warn(fmt.Errorf("%s is stored, but %s overrides it", setting.Name, origin))
	default:
		p.Notef("%s is now from %s", setting.Name, origin)
	}
	return nil
}

func (p *program) configUnsetCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "unset NAME",
		Short:             "Remove a setting from your file, or from a profile",
		Long:              "The exit code is 1 if it wasn't there.",
		Example:           "  cachier config unset max-size",
		Args:              arguments(1, 1),
		ValidArgsFunction: p.completeSetting,
		RunE: func(_ *cobra.Command, args []string) error {
			profile, err := p.profileToEdit()
			if err != nil {
				return err
			}
			return config.Unset(profile, args[0])
		},
	}
}

func (p *program) enableCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "enable",
		Short:   "Turn caching back on",
		Example: "  cachier enable",
		Args:    arguments(0, 0),
		RunE:    func(*cobra.Command, []string) error { return p.saveSetting("enabled", "true") },
	}
}

func (p *program) disableCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "disable",
		Short:   "Turn caching off, so that run only runs its command",
		Long:    "The entries stay. For one shell alone, set CACHIER_ENABLED=false.",
		Example: "  cachier disable",
		Args:    arguments(0, 0),
		RunE:    func(*cobra.Command, []string) error { return p.saveSetting("enabled", "false") },
	}
}

func (p *program) setMaxWorkersCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "set-max-workers N",
		Short:   "Bound the background runs, across all processes",
		Long:    "Runs over the bound wait their turn. N also bounds each process's threads for files and transfers.",
		Example: "  cachier set-max-workers 2",
		Args:    arguments(1, 1),
		RunE:    func(_ *cobra.Command, args []string) error { return p.saveSetting("max-workers", args[0]) },
	}
}

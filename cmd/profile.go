package cmd

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/config"
)

func (p *program) profileCommand() *cobra.Command {
	ls := &cobra.Command{
		Use:     "ls",
		Aliases: []string{"list"},
		Short:   "List the profiles that -p can name here",
		Example: "  cachier profile ls",
		Args:    arguments(0, 0),
		RunE:    func(*cobra.Command, []string) error { return p.listProfiles() },
	}
	show := &cobra.Command{
		Use:               "show NAME",
		Short:             "Print what a profile sets",
		Example:           "  cachier profile show build",
		Args:              arguments(1, 1),
		ValidArgsFunction: completeProfiles,
		RunE:              func(_ *cobra.Command, args []string) error { return p.showProfile(args[0]) },
	}
	rm := &cobra.Command{
		Use:               "rm NAME",
		Short:             "Remove a profile from the file that holds it",
		Long:              "Its entries stay; `cachier clear --from-profile NAME` removes those.",
		Example:           "  cachier profile rm build",
		Args:              arguments(1, 1),
		ValidArgsFunction: completeProfiles,
		RunE: func(_ *cobra.Command, args []string) error {
			if args[0] == "" {
				return errors.New("the profile's name is empty")
			}
			return config.RemoveProfile(args[0])
		},
	}
	return withSubcommands(&cobra.Command{
		Use:   "profile ls|show|rm",
		Short: "List, show and remove profiles",
		Long: "A profile is a [profile.NAME] table of settings, in your own file or in the nearest cachier.toml. " +
			"Make one in an editor, or with `cachier config set --profile NAME`.",
		Example: "  cachier profile ls\n  cachier run -p build",
	}, p.addJSON(ls), p.addJSON(show), rm)
}

type profileReport struct {
	Name     string          `json:"name"`
	File     string          `json:"file"`
	Project  bool            `json:"project"`
	Settings []settingReport `json:"settings"`
}

func reportProfile(profile *config.Profile) profileReport {
	return profileReport{profile.Name, jsonText(profile.File), profile.Project, mapped(profile.Settings(), reportSetting)}
}

func (p *program) listProfiles() error {
	profiles, err := config.Profiles()
	if err != nil {
		return err
	}
	t := newTable(column{title: "PROFILE"}, column{title: "COMMAND", limit: 30}, column{title: "FILE", noClip: true})
	for _, profile := range profiles {
		command := ""
		for _, g := range profile.Settings() {
			if g.Setting.Name == "command" {
				command = shellWords(g.Values)
			}
		}
		t.add(profile.Name, command, abbreviateHome(profile.File))
	}
	return p.list(mapped(profiles, reportProfile), len(profiles), t, "no profiles")
}

func (p *program) showProfile(name string) error {
	profile, err := config.FindProfile(name)
	if errors.Is(err, config.ErrNoProfile) {
		return negativeError{err}
	}
	if err != nil {
		return err
	}
	if p.json {
		return p.out.json(reportProfile(profile))
	}
	p.out.line("%s", p.out.paint(bold, escape(fmt.Sprintf("profile %s, in %s:%d", name, abbreviateHome(profile.File), profile.Line))))
	t := newFields()
	for _, g := range profile.Settings() {
		t.add(g.Setting.Name, valueText(g))
	}
	p.out.table(t)
	return nil
}

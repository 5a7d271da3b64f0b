package cmd

import (
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
)

// version is set for a release with
// -ldflags '-X github.com/cachier-cli/cachier/cmd.version=1.2.3'.
var version string

func currentVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version[1:]
	}
	return "devel"
}

type versionReport struct {
	Version string `json:"version"`
	Go      string `json:"go"`
	OS      string `json:"os"`
	Arch    string `json:"arch"`
}

func (p *program) versionCommand() *cobra.Command {
	return p.addJSON(&cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  cachier version",
		Args:    arguments(0, 0),
		RunE: func(*cobra.Command, []string) error {
			r := versionReport{currentVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH}
			if p.json {
				return p.out.json(r)
			}
			p.out.line("cachier %s (%s, %s/%s)", r.Version, r.Go, r.OS, r.Arch)
			return nil
		},
	})
}

type dirReport struct {
	Dir string `json:"dir"`
}

func (p *program) dirCommand() *cobra.Command {
	return p.addJSON(&cobra.Command{
		Use:     "dir",
		Short:   "Print where the cache is",
		Example: `  du -sh "$(cachier dir)"`,
		Args:    arguments(0, 0),
		RunE: func(*cobra.Command, []string) error {
			s, err := p.settings()
			if err == nil {
				err = s.CheckDir()
			}
			if err != nil {
				return err
			}
			return p.printPath(dirReport{jsonText(s.Dir)}, s.Dir)
		},
	})
}

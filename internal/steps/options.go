package steps

import (
	"path"
	"path/filepath"
	"strings"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/pattern"
)

// optionsFor returns the options of a call in the directory from, as they apply to a step in dir.
func optionsFor(s config.Settings, from, dir string) *config.Settings {
	s.Shell, s.NoStdin, s.PTY, s.PureEnv = "", false, false, false
	if way, _ := filepath.Rel(dir, from); way != "." {
		moved := func(patterns []string, stays func(string) bool) (all []string) {
			for _, text := range patterns {
				if rest := strings.TrimPrefix(text, "!"); !path.IsAbs(rest) && !stays(rest) {
					text = text[:len(text)-len(rest)] + way + "/" + rest
				}
				all = append(all, text)
			}
			return all
		}
		never := func(string) bool { return false }
		s.Inputs, s.OptionalInputs, s.Excludes = moved(s.Inputs, never), moved(s.OptionalInputs, never), moved(s.Excludes, pattern.IsName)
	}
	return &s
}

package evidence

import (
	"path"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// splitPath returns the directories on PATH. It returns nil if one is relative, because what that finds depends on each
// process's working directory, or if one climbs with "..". PATH then counts whole.
func splitPath(value string) []string {
	dirs := strings.Split(value, ":")
	for i, dir := range dirs {
		if !path.IsAbs(dir) || fsys.Climbs(dir) {
			return nil
		}
		dirs[i] = path.Clean(dir)
	}
	return dirs
}

// CountPath makes the whole value of PATH count.
func (c *Collector) CountPath(why string) { c.count("PATH", why) }

// showsPath reports whether a result that holds the texts in found may have been made from the value of PATH. The usual
// directories are in many results for other reasons, as in #! lines, so it takes all of them to show that.
func showsPath(dirs []string, found map[string]string) bool {
	usual := []string{"/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin"}
	all := len(dirs) > 0
	for _, dir := range dirs {
		_, shown := found[dir]
		if shown && !slices.Contains(usual, dir) {
			return true
		}
		all = all && shown
	}
	return all
}

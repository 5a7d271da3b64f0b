package trace

import (
	"cmp"
	"path"
	"strings"

	"github.com/cachier-cli/cachier/internal/makeflags"
)

const pythonCache = "__pycache__"

// isSystemPath reports whether p is the kernel's own, or one of the usual devices.
func isSystemPath(p string) bool {
	switch p {
	case "/proc", "/sys", "/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom",
		"/dev/tty", "/dev/ptmx", "/dev/pts":
		return true
	}
	return false
}

// LeaveOutPrivate leaves out the files that tools keep for themselves. Each
// tool checks such a file against its sources, so the sources are still seen.
func (v *View) LeaveOutPrivate(getenv func(string) string) {
	under := func(dir, name string) string {
		if dir == "" {
			return ""
		}
		return join(dir, name)
	}
	home := getenv("HOME")
	cache := cmp.Or(getenv("XDG_CACHE_HOME"), under(home, ".cache"))
	config := cmp.Or(getenv("XDG_CONFIG_HOME"), under(home, ".config"))
	npm := cmp.Or(getenv("npm_config_cache"), getenv("NPM_CONFIG_CACHE"), under(home, ".npm"))
	for _, p := range append(makeflags.FIFOs(getenv),
		cmp.Or(getenv("GOCACHE"), under(cache, "go-build")),
		under(config, "go/telemetry"),
		under(npm, "_cacache"),
		under(npm, "_logs"),
		under(npm, "_update-notifier-last-checked"),
		cmp.Or(getenv("NODE_COMPILE_CACHE"), under(cmp.Or(getenv("TMPDIR"), "/tmp"), "node-compile-cache")),
	) {
		if path.IsAbs(p) {
			v.LeaveOut(p)
		}
	}
}

// pythonSource returns the source of a cached module. Python itself compares
// only the source's size and mtime, and the latter to the second.
func pythonSource(p string) (string, bool) {
	dir, name := path.Split(p)
	dir, ok := strings.CutSuffix(dir, "/"+pythonCache+"/")
	if !ok || !strings.HasSuffix(name, ".pyc") {
		return "", false
	}
	module, _, _ := strings.Cut(name, ".")
	return dir + "/" + module + ".py", true
}

// TimeUse is what a program does with the mtimes of the files that it examines.
// Most that go on to read or replace a file do nothing with them.
type TimeUse uint8

// The uses.
const (
	IgnoresTimes  TimeUse = iota
	ComparesTimes         // with each other, to any end
	DatesTargets          // with each other, to see whether a file needs replacing
	CopiesModes           // nothing, but it copies directories' modes, as do those below
	Archives              // into an archive, whose own mtime is nothing to it
	CopiesTimes           // into its output
)

// TimeUseOf returns what the program at path p is known to do with mtimes.
func TimeUseOf(p string) TimeUse {
	switch path.Base(p) {
	case "sh", "ash", "bash", "dash", "ksh", "zsh", "test", "[":
		return ComparesTimes
	case "make", "gmake", "ninja":
		return DatesTargets
	case "tar", "gtar", "bsdtar", "cpio", "pax", "zip", "jar":
		return Archives
	case "cp", "mv", "install":
		return CopiesModes
	case "gzip", "pigz", "rsync", "ls", "stat", "find", "du", "date":
		return CopiesTimes
	}
	return IgnoresTimes
}

// isSystemDir reports whether p is a directory that programs name outright, and
// don't come upon by climbing.
func isSystemDir(p string) bool {
	switch p {
	case "/bin", "/dev", "/etc", "/home", "/lib", "/lib64", "/opt", "/run", "/sbin", "/tmp", "/usr", "/var":
		return true
	}
	return false
}

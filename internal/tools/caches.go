package tools

import (
	"cmp"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
)

// env is a program's environment, in which these functions find its caches.
type env = func(string) string

func under(dir, name string) string {
	if dir == "" {
		return ""
	}
	return dir + "/" + name
}

func cacheHome(get env) string { return cmp.Or(get("XDG_CACHE_HOME"), under(get("HOME"), ".cache")) }
func tempDir(get env) string   { return cmp.Or(get("TMPDIR"), "/tmp") }

// at returns caches at those of paths that are absolute.
func at(paths ...string) (caches []Cache) {
	for _, p := range paths {
		if path.IsAbs(p) {
			caches = append(caches, Cache{Path: p})
		}
	}
	return caches
}

// trusting gives the caches a function that picks what their tool takes unchecked.
func trusting(unchecked func(taken, opened []string) []string, caches []Cache) []Cache {
	for i := range caches {
		caches[i].Unchecked = unchecked
	}
	return caches
}

// holding says which names a tool puts directly in its caches, as globs. A variable may name a directory that has other files too.
func holding(globs string, caches []Cache) []Cache {
	for i := range caches {
		caches[i].NotOwn = func(rel string) bool {
			name, _, _ := strings.Cut(rel, "/")
			return !slices.ContainsFunc(strings.Fields(globs), func(glob string) bool {
				matches, _ := path.Match(glob, name)
				return matches
			})
		}
	}
	return caches
}

// takenIf returns a function for Cache.Unchecked that picks files by their paths.
func takenIf(picks func(path string) bool) func(taken, opened []string) []string {
	return func(taken, _ []string) []string {
		return slices.DeleteFunc(taken, func(p string) bool { return !picks(p) })
	}
}

// Vite keys the dependencies that it has bundled by the lock file, and not by their content. results.json only orders vitest's tests.
func viteCaches(env) []Cache {
	return []Cache{{Path: "node_modules/.vite", Unchecked: takenIf(func(p string) bool { return path.Base(p) != "results.json" })}}
}

// Linters read the export data that "go list" leads them to.
func goCaches(get env) []Cache {
	config := cmp.Or(get("XDG_CONFIG_HOME"), under(get("HOME"), ".config"))
	caches := holding("[0-9a-f][0-9a-f] *-[ad] README trim.txt testexpire.txt fuzz", at(cmp.Or(get("GOCACHE"), under(cacheHome(get), "go-build"))))
	caches = append(caches, at(under(config, "go/telemetry"))...)
	for i := range caches {
		caches[i].Lent = true
	}
	return trusting(goUnchecked, caches)
}

func npmCaches(get env) []Cache {
	dir := cmp.Or(get("npm_config_cache"), get("NPM_CONFIG_CACHE"), under(get("HOME"), ".npm"))
	caches := at(under(dir, "_cacache"), under(dir, "_logs"), under(dir, "_update-notifier-last-checked"))
	if len(caches) > 0 {
		caches[0].Expiring = "index-v5" // What npm seeks by its digest, it finds without this index.
	}
	return caches
}

// Each build of Node has a directory there, whose name is eight hexadecimal digits or begins with the version.
func nodeCaches(get env) []Cache {
	own := holding("v[0-9]*.*.*-* "+strings.Repeat("[0-9a-f]", 8), at(get("NODE_COMPILE_CACHE")))
	if own == nil {
		return at(under(tempDir(get), "node-compile-cache"))
	}
	return own
}

// The key of a transformed source leaves out the transformer's code, and any other file that the transformer reads.
func jestCaches(get env) []Cache {
	caches := at(under(tempDir(get), "jest_"+strconv.FormatInt(int64(os.Getuid()), 36)))
	for i := range caches {
		caches[i].Settings = strings.Fields("jest.config.js jest.config.cjs jest.config.mjs jest.config.ts jest.config.cts jest.config.mts jest.config.json")
		caches[i].Words = []string{"onlyFailures"}
	}
	return trusting(takenIf(func(p string) bool { return strings.Contains(p, "/jest-transform-cache-") }), caches)
}

// ccache's settings lie in its cache, and they can change what it makes. When it finds a result, it doesn't seek the
// headers again, so it misses a new one that hides an old one.
func ccacheCaches(get env) (caches []Cache) {
	dirs := []string{get("CCACHE_DIR")}
	if dirs[0] == "" {
		dirs = []string{under(get("HOME"), ".ccache"), under(cacheHome(get), "ccache")}
	}
	for _, dir := range dirs {
		for name := range strings.FieldsSeq("0 1 2 3 4 5 6 7 8 9 a b c d e f") {
			caches = append(caches, trusting(takenIf(func(p string) bool { return path.Base(p) != "stats" }), at(under(dir, name)))...)
		}
		caches = append(caches, at(under(dir, "tmp"), under(dir, "lock"), under(dir, "CACHEDIR.TAG"))...)
	}
	runtime := cmp.Or(get("XDG_RUNTIME_DIR"), "/run/user/"+strconv.Itoa(os.Getuid()))
	return append(caches, at(under(get("CCACHE_TEMPDIR"), "inode-cache*"), under(runtime, "ccache-tmp"))...)
}

func cargoCaches(get env) []Cache {
	dir := cmp.Or(get("CARGO_HOME"), under(get("HOME"), ".cargo"))
	return at(under(dir, ".global-cache*"), under(dir, ".package-cache*"))
}

// The JVM takes no notice of TMPDIR.
func javaCaches(env) []Cache { return at("/tmp/hsperfdata_*") }

// bytecodeDir is the directory in which Python keeps compiled modules.
const bytecodeDir = "__pycache__"

func pythonCaches(env) []Cache {
	return []Cache{{
		Path: bytecodeDir, Lent: true, Compiled: pythonSource, Unchecked: takenIf(isUncheckedBytecode),
		// A program that imports this module makes bytecode on purpose.
		Settings: []string{"/py_compile.py"}, Words: []string{"def compile("},
		// Libraries such as numba keep results of their own there.
		NotOwn: func(rel string) bool { return path.Ext(rel) != "" && !strings.Contains(rel, ".pyc") },
	}}
}

// pythonSource returns the source of the compiled module at p. Bytecode that Python never checks stands only for itself.
func pythonSource(p string) (string, bool) {
	dir, name := path.Split(p)
	dir, ok := strings.CutSuffix(dir, "/"+bytecodeDir+"/")
	if !ok || !strings.HasSuffix(name, ".pyc") || isUncheckedBytecode(p) {
		return "", false
	}
	module, _, _ := strings.Cut(name, ".")
	return dir + "/" + module + ".py", true
}

// CompiledCache returns the cache of compiled modules that p is or lies in, or nil. Unlike a program's own caches,
// it is known by its path alone, because -x may leave it out for a program that the table doesn't list.
func CompiledCache(p string) *Cache {
	if !strings.Contains(p+"/", "/"+bytecodeDir+"/") {
		return nil
	}
	return &pythonCaches(nil)[0]
}

// pytestHistory has the options with which pytest goes by its earlier runs.
const pytestHistory = "--lf --last-failed --ff --failed-first --nf --new-first --sw --stepwise --cache-show --cache-clear"

func pytestCaches(get env) []Cache {
	words := strings.Fields(pytestHistory)
	if mentions(words...)([]string{get("PYTEST_ADDOPTS")}) {
		return nil
	}
	return []Cache{{
		Path: ".pytest_cache", Words: words,
		Settings: strings.Fields(".ini .toml .cfg"), // -c may name any such file.
		// Tests and plugins keep values of their own there, through the cache fixture.
		NotOwn: func(rel string) bool {
			return strings.Contains(rel, "/") && !isAmong(rel, "v/cache v/cache/lastfailed v/cache/nodeids v/cache/stepwise")
		},
	}}
}

func mypyCaches(get env) []Cache {
	return append(holding("3.[0-9]* .gitignore CACHEDIR.TAG missing_stubs", at(get("MYPY_CACHE_DIR"))), Cache{Path: ".mypy_cache"})
}

// pytest numbers the directories of its tmp_path fixture, and removes old ones. A test always gets an empty one.
func pytestTemporaries(get env) []Cache {
	return at(under(cmp.Or(get("PYTEST_DEBUG_TEMPROOT"), tempDir(get)), "pytest-of-*"))
}

// Yarn makes a new directory for each run, with wrappers for node and for itself.
func yarnTemporaries(get env) []Cache { return at(under(tempDir(get), "yarn--*")) }

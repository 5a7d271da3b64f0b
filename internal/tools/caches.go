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

func named(name string) func(env) []Cache {
	return func(env) []Cache { return []Cache{{Path: name}} }
}

// Linters read the export data that "go list" leads them to.
func goCaches(get env) []Cache {
	config := cmp.Or(get("XDG_CONFIG_HOME"), under(get("HOME"), ".config"))
	caches := at(cmp.Or(get("GOCACHE"), under(cacheHome(get), "go-build")), under(config, "go/telemetry"))
	for i := range caches {
		caches[i].Lent = true
	}
	return caches
}

func npmCaches(get env) []Cache {
	dir := cmp.Or(get("npm_config_cache"), get("NPM_CONFIG_CACHE"), under(get("HOME"), ".npm"))
	return at(under(dir, "_cacache"), under(dir, "_logs"), under(dir, "_update-notifier-last-checked"))
}

func nodeCaches(get env) []Cache {
	return at(cmp.Or(get("NODE_COMPILE_CACHE"), under(tempDir(get), "node-compile-cache")))
}

func jestCaches(get env) []Cache {
	return at(under(tempDir(get), "jest_"+strconv.FormatInt(int64(os.Getuid()), 36)))
}

// ccache's settings lie in its cache, and they can change what it makes.
func ccacheCaches(get env) (caches []Cache) {
	dirs := []string{get("CCACHE_DIR")}
	if dirs[0] == "" {
		dirs = []string{under(get("HOME"), ".ccache"), under(cacheHome(get), "ccache")}
	}
	for _, dir := range dirs {
		for name := range strings.FieldsSeq("0 1 2 3 4 5 6 7 8 9 a b c d e f tmp lock CACHEDIR.TAG") {
			caches = append(caches, at(under(dir, name))...)
		}
	}
	runtime := cmp.Or(get("XDG_RUNTIME_DIR"), "/run/user/"+strconv.Itoa(os.Getuid()))
	return append(caches, at(get("CCACHE_TEMPDIR"), under(runtime, "ccache-tmp"))...)
}

func cargoCaches(get env) []Cache {
	dir := cmp.Or(get("CARGO_HOME"), under(get("HOME"), ".cargo"))
	return at(under(dir, ".global-cache*"), under(dir, ".package-cache*"))
}

// The JVM takes no notice of TMPDIR.
func javaCaches(env) []Cache { return at("/tmp/hsperfdata_*") }

func sccacheCaches(get env) []Cache {
	return at(cmp.Or(get("SCCACHE_DIR"), under(cacheHome(get), "sccache")))
}

// bytecodeDir is the directory in which Python keeps compiled modules.
const bytecodeDir = "__pycache__"

func pythonCaches(env) []Cache {
	return []Cache{{Path: bytecodeDir, Lent: true, Compiled: pythonSource}}
}

// pythonSource returns the source of the compiled module at p.
func pythonSource(p string) (string, bool) {
	dir, name := path.Split(p)
	dir, ok := strings.CutSuffix(dir, "/"+bytecodeDir+"/")
	if !ok || !strings.HasSuffix(name, ".pyc") {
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
		Settings: strings.Fields("pytest.ini .pytest.ini pytest.toml .pytest.toml pyproject.toml tox.ini setup.cfg"),
		// Tests and plugins keep values of their own there, through the cache fixture.
		NotOwn: func(rel string) bool { return strings.Contains(rel, "/") && !strings.HasPrefix(rel+"/", "v/cache/") },
	}}
}

func mypyCaches(get env) []Cache {
	return append(at(get("MYPY_CACHE_DIR")), Cache{Path: ".mypy_cache"})
}

// goFiles has the extensions of the files that go takes from a package's directory.
var goFiles = [...]string{
	".go", ".c", ".cc", ".cpp", ".cxx", ".m", ".h", ".hh", ".hpp", ".hxx", ".f", ".F", ".for", ".f90",
	".s", ".S", ".sx", ".swig", ".swigcxx", ".syso", ".mod", ".sum", ".work", ".pgo", ".a", ".zip",
}

// goUse picks the files that go examines only because they lie beside a package's sources.
func goUse(p string, executable bool) Use {
	if executable || slices.Contains(goFiles[:], path.Ext(p)) {
		return 0
	}
	return Types
}

// gitUse picks git's own files, whose times it only compares with what it has just read.
func gitUse(p string, _ bool) Use {
	if strings.Contains(p, ".git/") {
		return Keys
	}
	return 0
}

// zipUse picks the archives among the files that zip examines.
func zipUse(p string, _ bool) Use {
	if path.Ext(p) == ".zip" {
		return Archives | Updates | Modes
	}
	return 0
}

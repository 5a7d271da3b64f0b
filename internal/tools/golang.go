package tools

import (
	"os"
	"path"
	"slices"
	"strings"
)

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

// goUnchecked returns the index entries that go took from its cache, if that cache may have given a result whose key
// leaves out some of its sources. The key of a package leaves out the C headers and libraries from other directories.
// The key of a test's result leaves out the files outside the module, and all that the test's own children read.
// "go clean -testcache" removes no entry, but writes a date to testexpire.txt, so that file counts with the entries.
func goUnchecked(taken, opened []string) []string {
	isTestLog := func(p string) bool { return strings.HasSuffix(p, "-d") && beginsWith(p, "# test log\n") }
	if !slices.ContainsFunc(taken, isTestLog) && !slices.ContainsFunc(opened, includesFromOutside) {
		return nil
	}
	entries := slices.DeleteFunc(taken, func(p string) bool { return !strings.HasSuffix(p, "-a") })
	if len(entries) == 0 {
		return nil
	}
	return append(entries, path.Dir(path.Dir(entries[0]))+"/testexpire.txt")
}

// includesFromOutside reports whether p is a source of a Go package that may include files from other directories.
// The standard library doesn't count, because it includes only what the C library has always declared.
func includesFromOutside(p string) bool {
	switch path.Ext(p) {
	case ".swig", ".swigcxx":
		return true
	case ".s":
		return hasLine(p, func(words []string) bool {
			return len(words) > 1 && words[0] == "#include" && strings.Contains(words[1], "/")
		}) && !isInGoLibrary(p)
	case ".go":
		return hasLine(p, func(words []string) bool {
			return words[0] == `"C"` || len(words) > 1 && words[0] == "import" && strings.Contains(strings.Join(words, ""), `"C"`)
		}) && !isInGoLibrary(p)
	}
	return false
}

// isInGoLibrary reports whether the module that holds p is the standard library.
func isInGoLibrary(p string) bool {
	for dir := path.Dir(p); dir != "/"; dir = path.Dir(dir) {
		if beginsWith(dir+"/go.mod", "module ") {
			return beginsWith(dir+"/go.mod", "module std\n")
		}
	}
	return false
}

// hasLine reports whether a line of the file that has a double quote in it satisfies is, or the file can't be read.
func hasLine(p string, is func(words []string) bool) bool {
	text, err := os.ReadFile(p)
	for line := range strings.Lines(string(text)) {
		if strings.Contains(line, `"`) && is(strings.Fields(line)) {
			return true
		}
	}
	return err != nil
}

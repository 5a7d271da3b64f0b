package tools

import (
	"archive/zip"
	"os"
	"path"
	"slices"
	"strings"
)

// gitUse picks git's own files, whose times it only compares with what it has just read.
func gitUse(p string, _ bool) Use {
	if strings.Contains(p, "/.git/") {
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

// makeUse picks the directories in which make seeks included makefiles. It examines them as it starts, to see that they are there.
func makeUse(p string, _ bool) Use {
	if isAmong(p, "/usr/include /usr/local/include /usr/gnu/include") {
		return Types
	}
	return 0
}

// javacUse picks the sources that javac was told to compile, which it does whatever their times.
func javacUse(args []string) func(string, bool) Use {
	named := map[string][]string{}
	for _, arg := range args {
		named[path.Base(arg)] = append(named[path.Base(arg)], path.Join("/", arg))
	}
	return func(p string, _ bool) Use {
		if path.Ext(p) == ".java" && slices.ContainsFunc(named[path.Base(p)], func(end string) bool { return strings.HasSuffix(p, end) }) {
			return Keys
		}
		return 0
	}
}

// ClassesIn returns the base names of the class files in an archive, or nil if p is no archive.
func ClassesIn(p string) (names []string) {
	archive, err := zip.OpenReader(p)
	if err != nil {
		return nil
	}
	defer archive.Close()
	for _, member := range archive.File {
		if path.Ext(member.Name) == ".class" {
			names = append(names, path.Base(member.Name))
		}
	}
	return names
}

// TargetsIn returns the base names of the targets that have prerequisites in a file of make or ninja. A name may have
// make's %. It finds no target that a variable or a built-in rule names.
func TargetsIn(p string) (names []string) {
	text, _ := os.ReadFile(p) // If this fails, the tool can't read the file either.
	if slices.Contains(text, 0) {
		return nil
	}
	for line := range strings.Lines(strings.ReplaceAll(string(text), "\\\n", " ")) {
		targets, prerequisites, _ := strings.Cut(line, ":")
		prerequisites, _, _ = strings.Cut(prerequisites, ";")
		if strings.ContainsAny(line[:1], "\t#") || strings.Contains(targets+prerequisites, "=") || strings.Trim(prerequisites, ": \t\n") == "" {
			continue
		}
		for name := range strings.FieldsSeq(targets) {
			// A rule for any name at all, such as CMake's "% : RCS/%", has no recipe or seldom applies.
			if name != "%" {
				names = append(names, path.Base(name))
			}
		}
	}
	return names
}

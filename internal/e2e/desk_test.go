//go:build linux

package e2e

import (
	"io/fs"
	"strings"
)

// desk is where a differential test makes a call: the directory that holds the tree, and the home and PATH within the tree.
type desk struct {
	top, home string
	path      []string
}

// The second home holds the working directory.
var homes, pathDirs = []string{"h", "1/2"}, []string{"p", "q", workDir + "/d"}

func (g generator) desk() desk {
	at := desk{top: g.oneOf("top", "a-longer-top", "deep/top"), home: g.oneOf(homes...)}
	for _, i := range g.Perm(len(pathDirs))[:g.IntN(len(pathDirs)+1)] {
		at.path = append(at.path, pathDirs[i])
	}
	return at
}

// variables returns HOME and PATH for the tree at top.
func (at desk) variables(top string) []string {
	var dirs []string
	for _, dir := range at.path {
		dirs = append(dirs, top+"/"+dir)
	}
	return []string{"HOME=" + top + "/" + at.home, "PATH=" + strings.Join(append(dirs, binDir, "/usr/bin", "/bin"), ":")}
}

// changeOutside adds, changes or removes a file in a home, or a program on PATH.
func (g generator) changeOutside(t tree) {
	name, it := g.oneOf(homes...)+"/"+g.oneOf("a", ".rc"), g.file()
	if g.IntN(2) == 0 {
		name, it.mode, it.data = g.oneOf(pathDirs...)+"/tool", []fs.FileMode{0o755, 0o755, 0o644}[g.IntN(3)], "#!/bin/sh\necho "+g.oneOf("1", "2")+"\n"
	}
	if g.IntN(3) == 0 {
		t.remove(name)
	} else {
		t.put(name, it)
	}
}

// placeStatement uses the root, the home or PATH, or has a build tool write over whatever is there.
func (g generator) placeStatement() string {
	return g.oneOf(
		"cat ~/a 2>/dev/null", "[ -e ~/.rc ]; echo $?", "echo added >>~/a", "cat $PWD/"+g.plainPath(), "echo $HOME", "pwd >"+g.plainPath(),
		`cat "${PWD%/*/*}/a" 2>/dev/null`, "tool 2>/dev/null; echo $?", "tool", "command -v tool", g.assembly(),
	)
}

// assembly runs the assembler, which is quick and is a build tool.
func (g generator) assembly() string {
	place := func() string { return g.oneOf("", "", "$PWD/") }
	return "as " + g.oneOf("", "--MD "+place()+"deps.d ") + "-o " + place() + g.plainPath() + " " + g.oneOf(place()+landmark, place()+landmark, "~/a", place()+g.plainPath())
}

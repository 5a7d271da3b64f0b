//go:build linux

package e2e

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
)

// generator makes random shell programs, the trees and variables that they run on, and changes to those.
type generator struct {
	*rand.Rand
	// favourites are the paths that a program and the changes to its tree mostly
	// name, so that a change tends to matter.
	favourites []string
}

func newGenerator(seed, stream uint64) generator {
	g := generator{Rand: rand.New(rand.NewPCG(seed, stream))}
	g.favourites = []string{g.oneOf("a", "b"), g.oneOf("c", "d/a"), g.plainPath()}
	return g
}

func (g generator) oneOf(choices ...string) string { return choices[g.IntN(len(choices))] }

// Few names, so that they collide.
func (g generator) plainPath() string {
	if g.favourites != nil && g.IntN(3) > 0 {
		return g.oneOf(g.favourites...)
	}
	return g.oneOf("a", "a", "b", "b", "c", "d", "e", "l", "d/a", "d/b", "d/l", "d/e", "e/a", "d/e/a")
}

func (g generator) path() string {
	if g.IntN(8) == 0 {
		return g.oneOf("l/a", "l/../a", "d/../b", "d/l/../b", "./c", "d/", "l/", "d/./a", "../a")
	}
	return g.plainPath()
}

func (g generator) linkTarget() string {
	return g.oneOf("a", "b", "d", "d/e", "d/a", "e", "../a", "l", "nowhere")
}

// Any file may be run as a script.
func (g generator) content() string {
	return g.oneOf("", "one\n", "two\n", "three\n", "echo ${CI_JOB_ID-none}\n", "echo $BUILD_NUMBER\n")
}

// All but the last count only on evidence.
func (g generator) variable() string {
	return g.oneOf("CI_JOB_ID", "CI_JOB_ID", "CI_COMMIT_SHA", "BUILD_NUMBER", "BUILD_NUMBER", "COLOUR")
}

// variables is the part of an environment that programs may use.
type variables map[string]string

// changeVariable sets or unsets one.
func (g generator) changeVariable(v variables) {
	if name := g.variable(); g.IntN(4) == 0 {
		delete(v, name)
	} else {
		v[name] = g.oneOf("", "1", "2", "a-longer-value", "CI_COMMIT_SHA")
	}
}

func (g generator) program() string {
	var lines []string
	if g.IntN(4) == 0 {
		lines = append(lines, g.comparison())
	}
	for range 1 + g.IntN(5) {
		lines = append(lines, g.statement())
	}
	return strings.Join(lines, "\n")
}

// comparison goes by the times of two files. It must come first: those of
// directories, and of files that the program has written, differ between any two runs.
func (g generator) comparison() string {
	p, q := g.plainPath(), g.plainPath()
	return fmt.Sprintf("if [ -f %s ] && [ -f %s ]; then %s; fi", p, q, strings.NewReplacer("P", p, "Q", q).Replace(g.oneOf(
		"[ P -nt Q ]; echo $?", "/usr/bin/test P -ot Q; echo $?", "cp -u P Q", "mv -u P Q", "ls -Lt P Q", "stat -Lc %Y:%s P",
		"[ P -ef Q ]; echo $?", "find P -type f -links +1 | sort",
		"find -L P -newer Q", "make -srf /dev/null --eval 'P: Q; echo made; echo made >>P'",
	)))
}

// variableStatement uses the environment, in one of the ways that leave evidence.
func (g generator) variableStatement() string {
	name := g.variable()
	return g.oneOf(
		`echo "$`+name+`"`, `echo "${`+name+`+set}"`, `echo "$`+name+`" >>`+g.path(), "printenv "+name,
		"env | grep -c _JOB_", "export -p | grep ' CI_'", `(eval "echo \${${`+name+`:-0}}")`,
		"cat "+g.path()+" | sh 2>&1", "sh "+g.plainPath(),
	)
}

func (g generator) statement() string {
	p, q := g.path, g.path
	probe := func() string {
		if g.IntN(8) == 0 {
			return "[ " + p() + " -nt " + landmark + " ]"
		}
		return "[ -" + g.oneOf("e", "f", "d", "L", "s", "x", "w") + " " + p() + " ]"
	}
	dir := func() string { return g.oneOf(".", "d", "e", "l", "d/e") }
	return []func() string{
		func() string { return "cat " + p() },
		func() string { return "read x <" + p() + ` && echo "$x"` },
		func() string { return "readlink " + p() },
		func() string { return probe() + "; echo $?" },
		func() string { return "if " + probe() + "; then " + g.statement() + "; else " + g.statement() + "; fi" },
		func() string { return "echo " + dir() + "/*" },
		func() string { return "ls -F " + dir() },
		func() string { return "find " + dir() + " -type f | sort" },
		func() string { return "echo " + g.oneOf("one", "new") + " >" + p() },
		func() string { return "echo added >>" + p() },
		func() string { return "x=$(cat " + p() + `); echo "$x" >` + q() },
		func() string { return "echo added >>" + p() },
		func() string { return ": >>" + p() },
		func() string { return "touch " + p() },
		func() string { return "touch -d @" + fmt.Sprint(landmarkTime+3600*g.IntN(ages)) + " " + p() },
		func() string { return "cp -p " + p() + " " + q() },
		g.placeStatement,
		g.placeStatement,
		g.placeStatement,
		g.placeStatement,
		g.variableStatement,
		g.variableStatement,
		g.variableStatement,
		func() string { return "sed -i s/o/0/ " + p() + " 2>/dev/null" }, // it names a random file
		func() string { return "cp " + p() + " " + q() },
		func() string { return "mv " + p() + " " + q() },
		func() string { return "mv -fT " + p() + " " + q() },
		func() string { return "rm -f " + p() },
		func() string { return "rm -rf " + p() + " 2>/dev/null" }, // the order of its messages is the directory's
		func() string { return "mkdir " + g.oneOf("", "-p ") + p() },
		func() string { return "rmdir " + p() },
		func() string { return "ln -s" + g.oneOf("", "fn") + " " + g.linkTarget() + " " + p() },
		func() string { return "ln " + g.oneOf("", "-f ") + p() + " " + q() },
		func() string { return "chmod " + g.oneOf("+x", "u-w", "700", "go-r") + " " + p() },
		func() string {
			return "(cd " + dir() + " && { " + strings.ReplaceAll(g.statement(), "../", "") + "; })"
		},
	}[g.IntN(35)]()
}

func (g generator) file() item {
	return item{mode: 0o644, data: g.content(), inode: g.Uint64(), age: g.IntN(ages)}
}

func (g generator) tree() tree {
	t := newTree()
	for _, name := range []string{"d", "e", "d/e"} {
		t.put(workDir+"/"+name, item{mode: os.ModeDir | 0o755})
	}
	for _, name := range []string{"a", "b", "c", "d/a", "d/b", "e/a", "d/e/a"} {
		if g.IntN(4) > 0 {
			t.put(workDir+"/"+name, g.file())
		}
	}
	t.put(workDir+"/l", item{mode: os.ModeSymlink | 0o777, data: g.linkTarget()})
	for range g.IntN(4) {
		g.change(t)
	}
	for range g.IntN(8) {
		g.changeOutside(t)
	}
	return t
}

// change makes one random change to t, if it is possible.
func (g generator) change(t tree) {
	name := workDir + "/" + g.plainPath()
	old, present := t[name]
	switch n := g.IntN(10); {
	case n == 9:
		g.changeOutside(t)
	case n == 0:
		t.remove(name)
	case n == 1:
		t.put(name, item{mode: os.ModeSymlink | 0o777, data: g.linkTarget()})
	case n == 2 && present && old.mode.Type() != os.ModeSymlink:
		old.mode ^= []os.FileMode{0o200, 0o044, 0o011}[g.IntN(3)]
		t.update(name, old)
	case n == 3 && present && old.mode.IsRegular():
		old.age = (old.age + 1 + g.IntN(ages-1)) % ages
		t.update(name, old)
	case n == 4 && present && old.mode.IsRegular():
		t.put(workDir+"/"+g.oneOf(g.plainPath(), "twin"), old)
	case slices.Contains([]byte("de"), name[len(name)-1]) == (n > 5):
		t.put(name, item{mode: os.ModeDir | 0o755})
	default:
		t.put(name, g.file())
	}
}

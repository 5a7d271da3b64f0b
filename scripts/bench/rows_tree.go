//go:build unix

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

func treeRows() []row {
	tenfold := func(name, about string, rounds int, work func(*bench, int) side) row {
		return row{
			name: name, about: about, must: 12, aim: 10, maxGrowth: 12, rounds: rounds,
			setUp: func(b *bench) contest {
				return contest{ours: work(b, 10), baseline: work(b, 1).named("the same on one tree"), verify: b.onlyHits()}
			},
		}
	}
	return []row{
		{name: "tree-hit", about: "a hit with the unchanged tree as input", must: 1, aim: 0.7, rounds: 25, setUp: treeHit},
		{name: "tree-hash", about: "the first hash of the tree", must: 1, aim: 0.5, rounds: 9, setUp: treeHash},
		{name: "tree-restore", about: "restoring the tree, verified", must: 1.2, aim: 0.8, rounds: 7, setUp: treeRestore},
		{name: "tree-in-place", about: "a hit with the tree in place as output", must: 1, aim: 0.7, rounds: 25, setUp: treeInPlace},
		{name: "tree-store", about: "a miss that stores the tree", must: 2, aim: 1, rounds: 7, setUp: treeStore},
		tenfold("tenfold-hit", "a hit with ten copies of the tree as input", 7, (*bench).inputHit),
		tenfold("tenfold-hash", "the first hash of ten copies of the tree", 3, (*bench).firstHash),
		tenfold("tenfold-restore", "restoring ten copies of the tree", 2, (*bench).restore),
	}
}

// tree returns a directory whose src holds so many copies of Go's sources.
// Rows share it and don't change it. With one copy it is a git repository.
func (b *bench) tree(copies int) string {
	if dir, ok := b.trees[copies]; ok {
		return dir
	}
	goroot := strings.TrimSpace(string(rig.Must(exec.Command("go", "env", "GOROOT").Output())))
	source := filepath.Join(goroot, "src")
	if b.quick {
		source = filepath.Join(source, "encoding")
	}
	dir := filepath.Join(b.root, fmt.Sprint("trees-", copies))
	for i := range copies {
		rig.Check(os.CopyFS(filepath.Join(dir, "src", fmt.Sprint(i)), os.DirFS(source)))
	}
	if copies == 1 {
		writeTurboProject(dir, "true", `{"inputs": ["src/**"]}`)
		settle()
		b.commitAll(dir)
	}
	settle()
	if b.trees == nil {
		b.trees = map[int]string{}
	}
	b.trees[copies] = dir
	return dir
}

func (b *bench) commitAll(dir string) {
	need("git")
	b.sh("git init -q && git add -f . && " +
		"git -c gc.auto=0 -c user.name=bench -c user.email=bench@example.com commit -qm all").in(dir).run()
}

func (b *bench) gitStatus() side {
	return b.process("git", "status").in(b.tree(1)).side().named("git status")
}

func (b *bench) copyTree() side {
	return b.process("cp", "-r", filepath.Join(b.tree(1), "src"), "copy").side().named("cp -r").
		after(func() { b.remove("copy") })
}

func (b *bench) inputHit(copies int) side {
	return b.cachier("run", "-i", "src", "-c", tally+"true").in(b.tree(copies)).primed().side()
}

// emptyCache leaves a cache that has its index and knows no file.
func (b *bench) emptyCache() {
	b.remove("cache")
	b.cachier("run", "true").run()
}

func (b *bench) firstHash(copies int) side {
	return b.cachier("key", "-i", "src", "--", "true").in(b.tree(copies)).side().after(b.emptyCache)
}

// outputCall has stored the tree as the output out, and left it in place.
func (b *bench) outputCall(copies int) (call process, out string) {
	out = fmt.Sprint("out-", copies)
	return b.cachier("run", "-o", out, "-c", tally+`cp -r "$TREE/src" `+out).with("TREE=" + b.tree(copies)).primed(), out
}

func (b *bench) restore(copies int) side {
	call, out := b.outputCall(copies)
	return call.side().after(func() { b.remove(out) })
}

func treeHit(b *bench) contest {
	return contest{ours: b.inputHit(1), baseline: b.gitStatus(), peers: b.turboInputs(), verify: b.onlyHits()}
}

func treeHash(b *bench) contest {
	need("b3sum")
	b3sum := b.sh("find src -type f -print0 | xargs -0 b3sum").in(b.tree(1))
	return contest{ours: b.firstHash(1), baseline: b3sum.side().named("find | xargs b3sum")}
}

func treeRestore(b *bench) contest {
	c := contest{ours: b.restore(1), baseline: b.copyTree(), verify: b.onlyHits()}
	for _, turbo := range b.turboOutputs() {
		c.peers = append(c.peers, turbo.after(func() { b.remove("turbo/out") }))
	}
	return c
}

func treeInPlace(b *bench) contest {
	call, _ := b.outputCall(1)
	peers := b.turboOutputs()
	settle()
	return contest{ours: call.side(), baseline: b.gitStatus(), peers: peers, verify: b.onlyHits()}
}

// The command only renames a fresh copy, so all but a millisecond is time that
// storing adds.
func treeStore(b *bench) contest {
	call := b.cachier("run", "-o", "out", "-c", tally+"mv fresh out")
	stage := b.process("cp", "-r", filepath.Join(b.tree(1), "src"), "fresh")
	return contest{
		ours: call.side().after(func() {
			b.remove("out")
			b.emptyCache()
			stage.run()
		}),
		baseline: b.copyTree(),
		verify:   b.onlyStored(call),
	}
}

package e2e

import (
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

var (
	declaredHistories = flag.Int("declared.histories", usualHistories(), "how many random histories TestDeclaredDifferential tries")
	declaredSeed      = flag.Uint64("declared.seed", 1, "the seed of the first of them")
	declaredTasks     = flag.String("declared.tasks", "", "the tasks of every history, such as js,css")
	declaredProgram   = flag.String("declared.program", "cachier", "another cachier to try, by its path")
)

func usualHistories() int {
	if underWine() {
		return 30 // a process starts slowly there
	}
	return 300
}

// leastDeclaredHitShare is of all calls. Half are a task's first in their history, or follow an edit.
const leastDeclaredHitShare = 0.35

// A task is a declared call. Its command uses the shell's own commands where it can, which keeps a history cheap.
type task struct {
	flags, script string
	// edits are the files that people write and delete, and outputs those that they only delete.
	edits, outputs string
	// argument is given to the script. The task is run only when that file exists.
	argument string
	// cleaning is what --clean does, for the bare command.
	cleaning string
}

const makeOut = `[ -d out ] || mkdir out; `

var tasks = map[string]task{
	// These share one directory, and some of its files.
	"js":   {flags: "-i a -o out", edits: "a out/js out/notes", outputs: "out", script: makeOut + `read v <a; w=; [ -f out/js ] && read w <out/js; [ "$w" = "js $v" ] || echo "js $v" >out/js`},
	"css":  {flags: "-i b -o out", edits: "b out/css out/own/notes", outputs: "out out/own", script: makeOut + `read v <b; echo "css $v" >out/css; echo "$v"`},
	"both": {flags: "-i a -i b -o out/js -o out/c*s", edits: "a b out/css", outputs: "out/js", script: makeOut + `read v <a; read w <b; echo "$v" >out/js; echo "$w" >out/css`},
	"make": {flags: "-i a -i b -o out", edits: "a b out/notes", outputs: "out out/a.o out/b.o", script: makeOut + `for f in a b; do [ out/$f.o -nt $f ] || { read v <$f; echo "$v" >out/$f.o; }; done`},
	"site": {
		flags: "--clean -i a -o site -o !site/keep", edits: "a site/keep site/stray", outputs: "site", cleaning: "rm -f site/page site/stray; ",
		script: `[ -d site ] || mkdir site; read v <a; echo "$v" >>site/page`,
	},
	"lib": {flags: "-i {./a,../lib} -o {./app,../copy}", edits: "a ../lib", outputs: "../copy app", script: `read v <../lib; echo "$v" >../copy; read v <a; echo "$v" >app`},

	// These work in place.
	"build":  {flags: "-i a -o app", edits: "a a app", outputs: "app", script: `read v <a; echo "$v" >app`},
	"strip":  {flags: "-o app", argument: "app", edits: "a", script: `read v <"$0"; case $v in *stripped) ;; *) echo "$v stripped" >"$0" ;; esac`},
	"sign":   {flags: "--optional-input app -o app", edits: "app", script: `echo signed >>app`},
	"format": {flags: "-i doc -o doc", edits: "doc/x doc/y doc/sub/z", script: `for f in doc/x doc/y; do [ -f $f ] || continue; read v <$f; case $v in 1*) echo "neat $v" >$f ;; 2*) rm -rf $f doc/sub ;; esac; done`},

	// These name their checkout, always or now and then.
	"configure": {flags: "-i a -o out", edits: "a", outputs: "out", script: makeOut + `read v <a; case $v in 1*) echo "$PWD" ;; *) echo "$v" ;; esac >out/config`},
	"link":      {flags: "-i b -o link", edits: "b", outputs: "link", script: `ln -sfn "$PWD/b" link`},
	"where":     {flags: "-i a", edits: "a", script: `echo "$PWD" >&2`},
}

// projects are the tasks that have to do with each other.
var projects = []string{
	"js,css", "js,css", "js,both", "css,both", "make,css", "make,js", "build,strip", "build,strip", "build,sign", "lib,sign",
	"format", "site,where", "configure,css", "configure,link",
}

// TestDeclaredDifferential plays random histories of tasks and people's changes in two checkouts.
// Each call must print and leave what the bare command does in a copy of the tree.
//
// The histories stay within the limits that docs/outputs.md states: a command reads only
// what it declares, and removes files only in place or with --clean.
func TestDeclaredDifferential(t *testing.T) {
	t.Parallel()
	const lanes = 4
	var next, done, calls, hits atomic.Int64
	deadline, hasDeadline := t.Deadline()
	t.Run("lane", func(t *testing.T) {
		for lane := range lanes {
			t.Run(fmt.Sprint(lane), func(t *testing.T) {
				t.Parallel()
				s := newSandbox(t)
				s.setenv("CACHIER_MAX_ENTRIES", "100")
				for i := next.Add(1) - 1; i < int64(*declaredHistories); i = next.Add(1) - 1 {
					if hasDeadline && time.Until(deadline) < 30*time.Second {
						t.Fatal("out of time")
					}
					h := newHistory(s, *declaredSeed+uint64(i))
					h.play()
					calls.Add(h.calls)
					hits.Add(h.hits)
					if n := done.Add(1); n%500 == 0 {
						t.Logf("%d histories", n)
					}
				}
			})
		}
	})
	share := float64(hits.Load()) / float64(calls.Load())
	t.Logf("%d histories, %d calls, %d hits (%.0f%%)", done.Load(), calls.Load(), hits.Load(), 100*share)
	if done.Load() >= 100 && *declaredTasks == "" && share < leastDeclaredHitShare {
		t.Errorf("only %.0f%% of the calls hit, want %.0f%%", 100*share, 100*leastDeclaredHitShare)
	}
}

type history struct {
	*sandbox
	*rand.Rand
	seed  uint64
	tasks []string
	// remote gives each checkout a cache of its own, and both a remote.
	remote bool

	story       []string
	calls, hits int64
}

func newHistory(s *sandbox, seed uint64) *history {
	h := &history{sandbox: s, Rand: rand.New(rand.NewPCG(seed, 1)), seed: seed}
	project := h.oneOf(projects...)
	for underWine() && strings.Contains(project, "link") {
		project = h.oneOf(projects...)
	}
	if *declaredTasks != "" {
		project = *declaredTasks
	}
	h.tasks, h.remote = strings.Split(project, ","), h.IntN(10) == 0
	return h
}

func (h *history) oneOf(choices ...string) string { return choices[h.IntN(len(choices))] }

// version is content that no other history has, since the cache outlives this one.
func (h *history) version(n int) string { return fmt.Sprintf("%d of %d\n", n, h.seed) }

func (h *history) play() {
	for _, dir := range []string{"one", "two", "remote"} {
		check(h.t, os.RemoveAll(h.path(dir)))
	}
	for _, checkout := range []string{"one", "two"} {
		for _, name := range []string{"lib", "pkg/a", "pkg/b", "pkg/doc/x"} {
			h.write(checkout+"/"+name, h.version(1))
		}
	}
	checkout := "one"
	for round := range 4 {
		if round > 0 && h.IntN(4) == 0 {
			checkout = h.oneOf("one", "two", "two")
		}
		for range h.IntN(2 + min(round, 1)) {
			h.meddle(checkout)
		}
		for _, name := range h.tasks {
			if h.IntN(5) > 0 {
				h.call(checkout, name)
			}
		}
	}
}

// meddle does what a person might: edit a source or an output, delete one, clean, or make a directory private.
func (h *history) meddle(checkout string) {
	task := tasks[h.oneOf(h.tasks...)]
	edits, all := strings.Fields(task.edits), strings.Fields(task.edits+" "+task.outputs+" "+task.outputs)
	name := h.oneOf(all...)
	if h.IntN(3) == 0 {
		name = edits[0]
	}
	path, isSource := filepath.Join(checkout, "pkg", name), slices.Contains([]string{"a", "b", "../lib"}, name)
	switch {
	case name == "out/own" && exists(h.path(path)):
		h.story = append(h.story, "chmod 700 "+path)
		check(h.t, os.Chmod(h.path(path), 0o700))
	case isSource || slices.Contains(edits, name) && h.IntN(4) > 0:
		content := h.version(1 + h.IntN(2))
		h.story = append(h.story, "write "+path+": "+strings.TrimSpace(content))
		h.write(path, content)
	default:
		h.story = append(h.story, "rm -r "+path)
		check(h.t, os.RemoveAll(h.path(path)))
	}
}

func (h *history) call(checkout, name string) {
	task, root, twin := tasks[name], h.path(checkout), h.path("bare")
	if task.argument != "" && !exists(filepath.Join(root, "pkg", task.argument)) {
		return
	}
	run := func(root, program string, args ...string) result {
		cmd := h.command(program, args...)
		cmd.Dir, cmd.Env = root+"/pkg", append(cmd.Env, "PWD="+root+"/pkg")
		if h.remote {
			cmd.Env = append(cmd.Env, "CACHIER_DIR="+h.path("cache-"+checkout), "CACHIER_REMOTE="+fileURL(h.path("remote")))
		}
		return h.start(cmd)()
	}
	check(h.t, os.RemoveAll(twin))
	describeTree(h.t, root, twin)
	bare := run(twin, "sh", "-c", task.cleaning+task.script, task.argument)
	want := strings.ReplaceAll(fmt.Sprintf("%d %q %q\n%s", bare.code, bare.stdout, bare.stderr, describeTree(h.t, twin, "")), quotedPath(twin), quotedPath(root))

	ran := h.path("ran")
	r := run(root, *declaredProgram, slices.Concat([]string{"run", "--root", "..", "--scope", fmt.Sprint(h.seed)}, strings.Fields(task.flags),
		[]string{"--", "sh", "-c", `: >"$WORK/ran"; ` + task.script, task.argument})...)
	outcome := "ran"
	if h.calls++; os.Remove(ran) != nil {
		h.hits, outcome = h.hits+1, "hit"
	}
	h.story = append(h.story, fmt.Sprintf("%s in %s (%s): %s", name, checkout, task.flags, outcome))
	if got := fmt.Sprintf("%d %q %q\n%s", r.code, r.stdout, r.stderr, describeTree(h.t, root, "")); got != want {
		h.t.Fatalf("-declared.seed=%d -declared.histories=1 (remote: %v)\n%s\n\nbare: %s\ncached: %s", h.seed, h.remote, strings.Join(h.story, "\n"), want, got)
	}
}

// quotedPath is a path as it shows within a %q.
func quotedPath(path string) string {
	return strings.Trim(strconv.Quote(filepath.FromSlash(path)), `"`)
}

// describeTree returns the name, mode and content of all below top. It also copies them to twin, if that is set, with their times.
func describeTree(t *testing.T, top, twin string) string {
	var all strings.Builder
	check(t, filepath.Walk(top, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		var data []byte
		switch name := path[len(top):]; {
		case info.IsDir():
			if twin != "" {
				check(t, os.Mkdir(twin+name, info.Mode()))
			}
		case info.Mode().IsRegular():
			if data, err = os.ReadFile(path); twin != "" {
				check(t, os.WriteFile(twin+name, data, info.Mode()))
				check(t, os.Chtimes(twin+name, time.Time{}, info.ModTime()))
			}
		default:
			var target string
			if target, err = os.Readlink(path); twin != "" {
				check(t, os.Symlink(target, twin+name))
			}
			data = []byte(target)
		}
		fmt.Fprintf(&all, "  .%s %v %q\n", path[len(top):], info.Mode(), data)
		return err
	}))
	return all.String()
}

package record

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/tools"
)

// play makes the calls of a script: "as PROGRAM ARG...", or a verb and its paths, with ";" between them.
func play(script string) func(*world) {
	return func(w *world) {
		for call := range strings.SplitSeq(script, ";") {
			verb, rest, _ := strings.Cut(strings.TrimSpace(call), " ")
			if rest = strings.ReplaceAll(rest, "$PWD", w.view.Dir); verb == "as" {
				w.as(rest)
				continue
			}
			for _, name := range words(rest) {
				map[string]func(string){
					"read": w.read, "stat": w.stat, "list": w.list, "mkdir": w.mkdir, "rm": w.remove,
					"write": func(name string) { w.write(name, "new") }, "meanwhile": func(file string) { w.make(file) },
				}[verb](name)
			}
		}
	}
}

// plant is reset, with the files dated in their order.
func (w *world) plant(files string) {
	w.reset(words(files)...)
	for i, file := range words(files) {
		if name, _, ok := strings.Cut(file, "="); ok {
			at := w.began.Add(time.Duration(i) * time.Microsecond)
			w.must(os.Chtimes(w.abs(name), at, at))
		}
	}
}

func TestWhatAToolReliesOn(t *testing.T) {
	const moved = " is no longer in the same order by modification time as "
	for _, c := range []struct{ name, before, script, later, want string }{
		{"a type alone", "a=1 b=1", "as sh; stat a b", "b=22 a=33", ""},
		{"and emptiness", "a=1", "as sh; stat a", "a=", "a is now empty"},
		{"times, if a script compares", "a=1 b=1 s=-nt", "as sh; read s; stat a b; read a b", "b=1 a=1 s=-nt", "a" + moved + "b"},
		{"names, for a plain find", "a=1", "as find . -name a; stat a", "x/ a=", ""},
		{"times, for another", "a=1", "as find . -newer b; stat a", "x/ a=1", "a has another modification time"},
		{"cp -u", "s=1 d=2", "as cp -u s d; stat s d; read s d", "d=2 s=1", "s" + moved + "d"},
		{"git, content", "a=1", "as git status; stat a", "a=2", "a changed"},
		{"git, time", "a=1", "as git status; stat a; read a", "x/ a=1", "a has another modification time"},
		{"content for time", "a=1", "as cargo build; stat a", "x/ a=1", ""},
		{"content", "a=1", "as cargo build; stat a", "a=2", "a changed"},

		{"make, not its sources' order", "a=1 b=1", "as make; stat out a b; read a b; write out", "b=1 a=1", ""},
		{"make, an unread file's", "a=1 o=1 b=1", "as make; stat out a o b; read o b; write out", "o=1 a=1 b=1", "a" + moved + "o"},
		{"make, a target's", "out=1 a=1 b=1", "as make; stat out a b; read a b; write out", "b=1 out=1 a=1", "out" + moved + "b"},
		{"make, if it made nothing", "a=1 b=1", "as make; stat a b; read a b", "b=1 a=1", "a" + moved + "b"},

		{"make, a source that has a rule", "M=a:b a=1 b=1", "as make; read M; stat out a b; read a b; write out", "M=a:b b=1 a=1", "a" + moved + "b"},

		{"javac, a source and its class", "A.java=1 A.class=1", "as javac B.java; stat A.java A.class", "A.class=1 A.java=1", "A.java" + moved + "A.class"},
		{"javac, not one that it was given", "A.java=1 A.class=1", "as javac A.java; stat A.java A.class", "A.class=1 A.java=1", ""},
		{"clang, a precompiled header's source", "a=1", "as clang; read a; write a.pch", "x/ a=1", "a has another modification time"},
		{"clang, not an object's", "a=1", "as clang; read a; write a.o", "x/ a=1", ""},

		{"go, not a README", "x.go=x R=1", "as go vet; list .; stat R x.go", "R=22 new= x.go=x", ""},
		{"go, a new source", "x.go=x", "as go vet; list .; stat x.go", "x.go=x y.go=", "y.go now exists"},
		{"go, what it may embed", "d/ x.go=//go:embed", "as go vet; stat x.go; list d", "d/ x.go=//go:embed d/new=", "d/new now exists"},
		{"go, beside a stranger", "x.go=x", "as go vet; list .; as; list .", "x.go=x new=", "new now exists"},
		{"go test, a test's data", "R=1", "as go test; stat R", "R=2", "R changed"},
		{"rustc, only what it opens", "d/ d/a=1", "as rustc -L dependency=$PWD/d; list d; meanwhile d/b=; read d/a", "d/ d/a=2 d/c=", "d/a changed"},

		{"not a private cache", "", "as python3 -m pytest; list .; mkdir .pytest_cache; write .pytest_cache/f", ".pytest_cache/", ""},
		{"one that is asked for", "", "as python3 -m pytest --lf; read .pytest_cache/f", ".pytest_cache/", ".pytest_cache now exists"},
		{"one that the settings ask for", "tox.ini=--ff", "as python3 -m pytest; read tox.ini .pytest_cache/f", "tox.ini=--ff .pytest_cache/", ".pytest_cache now exists"},
		{"a cache's namesake", "dist/", "as node vite build; stat dist/.vite", "dist/ dist/.vite/", "dist/.vite now exists"},
		{"a cache, to a stranger", "", "as python3; list .; as; list .", "__pycache__/", "__pycache__ now exists"},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := newWorld(t)
			w.plant(c.before)
			set := w.mustRecord(play(c.script))
			if w.plant(c.later); w.differences(set) != c.want {
				t.Errorf("differences %q, want %q", w.differences(set), c.want)
			}
		})
	}
}

func TestWhatGoTookUncheckedFromItsCacheIsAnInput(t *testing.T) {
	for _, c := range []struct {
		files  []string
		counts bool
	}{
		{[]string{"c/1-d=# test log\n", "a.go="}, true},
		{[]string{"c/1-d=", "a.go=import (\n\t\"C\"\n)"}, true},
		{[]string{"c/1-d=", "a.go=import \"C\"", "go.mod=module std\n"}, false},
		{[]string{"c/1-d=", "a.go=const c = \"C\""}, false},
	} {
		w := newWorld(t, "c/", "c/1-a=")
		w.make(c.files...)
		w.env = []string{"GOCACHE=" + w.abs("c")}
		set := w.mustRecord(play("as go test; read a.go c/1-a c/1-d"))
		if w.must(os.RemoveAll(w.abs("c"))); w.tree().Holds(set) == c.counts {
			t.Errorf("%q: differences %q", c.files, w.differences(set))
		}
	}
}

func TestACacheThatIsPutToAnotherUse(t *testing.T) {
	for _, script := range []string{
		"as python3 -m mypy; read .mypy_cache/a; as; read .mypy_cache/a",
		"as python3; read __pycache__/a; as; rm __pycache__/a",
		"as python3 -m pytest; read .pytest_cache/v/mine",
	} {
		newWorld(t, ".mypy_cache/", "__pycache__/", "__pycache__/a=", ".pytest_cache/v/").refuses("a tool's own cache", play(script))
	}
}

// inProject moves the working directory down, so that there is something above it and beside it.
func (w *world) inProject() {
	w.make("p/", "home/")
	w.env = []string{"HOME=" + w.abs("home")}
	w.view.Dir, w.view.Root = w.abs("p"), w.abs("p")
}

func TestTheWayToACacheCountsNeitherWay(t *testing.T) {
	w := newWorld(t)
	w.inProject()
	set := w.mustRecord(play("as go vet; read ../home/.config/go/env; mkdir ../home/.config ../home/.config/go ../home/.config/go/telemetry"))
	if got := w.differences(set); got != "" || len(set.Outputs) > 0 {
		t.Errorf("differences %q, outputs %v", got, set.Outputs)
	}
	if w.make("../home/.config/go/env=GOFLAGS"); !strings.HasSuffix(w.differences(set), "go/env now exists") {
		t.Errorf("differences %q", w.differences(set))
	}
}

func TestAListingAboveTheProject(t *testing.T) {
	w := newWorld(t, "lib.js=")
	w.inProject()
	plain, imported := w.mustRecord(play("as esbuild; list ..")), w.mustRecord(play("as esbuild; list ..; read ../lib.js"))
	if w.make("../lib.ts="); !w.tree().Holds(plain) || w.tree().Holds(imported) {
		t.Errorf("differences %q and %q", w.differences(plain), w.differences(imported))
	}
	if w.make("../tsconfig.json="); w.tree().Holds(plain) {
		t.Error("it holds with new settings above")
	}
}

func TestAProjectsOwnProgramIsAStranger(t *testing.T) {
	w := newWorld(t)
	w.plant("a=1")
	set := w.mustRecord(func(w *world) {
		w.by = w.rec.Start(Exec{Exec: tools.Exec{Executable: w.abs("bin/test")}})
		w.stat("a")
	})
	if w.plant("a=22"); w.tree().Holds(set) {
		t.Error("it was taken for test(1)")
	}
}

// The tool may have missed that edit, and then a touch is the user's cure.
func TestABackdatedFileCountsByItsTime(t *testing.T) {
	w := newWorld(t, "a=1")
	w.date("a", 100)
	set := w.mustRecord(play("as cargo; stat a"))
	if w.date("a", w.began.Unix()); w.tree().Holds(set) {
		t.Error("it holds after a touch")
	}
}

func TestARunMayRemoveAnotherLinkToItsInput(t *testing.T) {
	w := newWorld(t, "a=1")
	w.must(os.Link(w.abs("a"), w.abs("b")))
	w.mustRecord(play("read a; rm b"))
	w.must(os.Link(w.abs("a"), w.abs("b")))
	w.refuses("something else changed a", play("read a; rm b; meanwhile a=2"))
}

func TestWhereANameIsLessThanEvidence(t *testing.T) {
	w := newWorld(t, "node_modules/ci-info/", "node_modules/ci-info/index.js=CI_JOB_ID", "node_modules/bash=\x00CI_COMMIT_SHA", "node_modules/node=CI_JOB_URL")
	w.env = words("CI_JOB_ID=1 CI_COMMIT_SHA=1 CI_JOB_URL=1")
	set := w.mustRecord(play("read node_modules/ci-info/index.js node_modules/bash node_modules/node"))
	for env, want := range map[string]string{
		"CI_JOB_ID=2 CI_JOB_URL=1": "",
		"CI_JOB_URL=1":             "CI_JOB_ID is no longer set, and counts because node_modules/ci-info/index.js names it",
		"CI_JOB_ID=1 CI_JOB_URL=2": "CI_JOB_URL was changed, and counts because node_modules/node names it",
	} {
		if w.env = words(env); w.differences(set) != want {
			t.Errorf("%s: differences %q, want %q", env, w.differences(set), want)
		}
	}
}

func TestASocketsHintNamesTheToolsCure(t *testing.T) {
	for line, want := range map[string]string{"node npm run build": "update-notifier", "node npm ci": "-o node_modules", "curl": "--stale-after"} {
		_, err := newWorld(t).record(func(w *world) { w.as(line); w.rec.RefuseSocket("127.0.0.1:1", w.by) })
		if cure := hint.Of(err); !strings.Contains(cure, want) {
			t.Errorf("%s: the hint is %q", line, cure)
		}
	}
}

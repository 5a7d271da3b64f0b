package record

import (
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/restore"
	"github.com/cachier-cli/cachier/internal/trace"
)

func TestReplayLeavesWhatTheRunLeft(t *testing.T) {
	for name, c := range map[string]struct {
		before string
		run    func(*world)
	}{
		"new directories": {"", func(w *world) { w.mkdir("d"); w.mkdir("d/e"); w.write("d/e/a", "1"); w.chmod("d", 0o555) }},
		"an edit":         {"a=1", func(w *world) { w.appendTo("a", "2") }},
		"a swap":          {"a=1 b=2", func(w *world) { w.rename("a", "t"); w.rename("b", "a"); w.rename("t", "b") }},
		"a moved tree":    {"d/e/ d/e/a=1 d/l->e", func(w *world) { w.rename("d", "f"); w.write("f/b", "2") }},
		"a link for a directory": {"d/ d/a=1 e/ e/a=2 l->e", func(w *world) {
			w.read("d/a")
			w.remove("d/a")
			w.remove("d")
			w.rename("l", "d")
		}},
		"a directory for a link": {"e/ e/a=2 d->e", func(w *world) { w.remove("d"); w.mkdir("d"); w.write("d/a", "1") }},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, words(c.before)...)
			t.Cleanup(func() { w.reset() })
			set := w.mustRecord(c.run)
			want := w.files()
			w.reset(words(c.before)...)
			if got := w.differences(set); got != "" {
				t.Fatal(got)
			}
			w.must(w.replay(set, true))
			if got := w.files(); !slices.Equal(got, want) {
				t.Errorf("got %q, want %q", got, want)
			}
		})
	}
}

func TestReplayKeepsHardLinksAndOrder(t *testing.T) {
	w := newWorld(t, "a=1")
	set := w.mustRecord(func(w *world) { w.link("a", "b"); w.write("z", "2"); w.write("c", "3"); w.link("c", "d") })
	w.reset("a=1")
	w.must(w.replay(set, false))
	at := func(name string) fsys.Info { s, _ := fsys.Look(w.abs(name)); return s }
	if at("a").ID != at("b").ID || at("c").ID != at("d").ID || at("z").Mtime > at("c").Mtime || len(w.files()) != 5 {
		t.Errorf("got %q", w.files())
	}
}

func TestReplayDestroysNothingUnique(t *testing.T) {
	w := newWorld(t, "old=x")
	set := w.mustRecord(func(w *world) { w.write("first", "1"); w.write("out", "2"); w.remove("old") })
	for _, present := range []string{"old= out=edited", "old=unique"} {
		w.reset(words(present)...)
		err := w.replay(set, false)
		if _, ok := errors.AsType[*restore.ConflictError](err); !ok || !slices.Equal(w.files(), words(present)) {
			t.Errorf("with %s: error %v, files %q", present, err, w.files())
		}
	}
	w.blobs.add([]byte("unique"))
	w.must(w.replay(set, false))
}

func TestDamageChangesNothing(t *testing.T) {
	w := newWorld(t)
	set := w.mustRecord(func(w *world) { w.write("a", "1"); w.mkdir("d"); w.write("d/b", "2") })
	w.reset()
	delete(w.blobs, set.Blobs()[1].Digest)
	if err := w.replay(set, false); err == nil || len(w.files()) != 0 {
		t.Errorf("error %v, files %q", err, w.files())
	}
}

func TestForeignSetsAreConfined(t *testing.T) {
	w := newWorld(t, "in/", "secret=s", "in/up->..", "in/cache/")
	top, before := w.view.Dir, w.files()
	blob := w.blobs.add([]byte("x"))
	file := func(path string) trace.Output {
		return trace.Output{Path: path, Kind: trace.File, Mode: 0o644, Digest: blob.Digest, Size: blob.Size}
	}
	for name, outputs := range map[string][]trace.Output{
		"dot-dot":               {file("../x")},
		"dot-dot inside":        {file("a/../../x")},
		"absolute":              {file(top + "/x")},
		"through a link":        {file("up/x")},
		"through its own link":  {{Path: "l", Kind: trace.Symlink, Target: ".."}, file("l/x")},
		"its link comes second": {{Path: "l", Kind: trace.Dir, Mode: 0o755}, file("l/x"), {Path: "l", Kind: trace.Symlink, Target: ".."}},
		"a hard link outside":   {{Path: "h", Kind: trace.File, SameAs: top + "/secret"}},
		"a hard link by a link": {{Path: "h", Kind: trace.File, SameAs: "up/secret"}},
		"the root's mode":       {{Path: ".", Kind: trace.Dir, Mode: 0o777}},
		"what is left out":      {file("cache/x")},
		"setuid":                {{Path: "x", Kind: trace.File, Mode: 0o4755, Digest: blob.Digest, Size: blob.Size}},
	} {
		w.view = trace.View{Dir: top + "/in", Places: places.Places{Root: top + "/in"}, Paths: []string{top + "/in/cache"}}
		set, err := trace.Decode((&trace.Set{Version: trace.Current, Places: places.Places{Root: "/elsewhere"}, Outputs: outputs}).Encode())
		if err == nil {
			err = w.replay(set, true)
		}
		if w.view.Dir = top; err == nil || !slices.Equal(w.files(), before) {
			t.Errorf("%s: error %v, files %q", name, err, w.files())
		}
	}
	w.view.Dir = top + "/in"
	w.must(w.replay(&trace.Set{Outputs: []trace.Output{{Path: "up/secret", Kind: trace.Absent}}}, true))
	_, err := os.Stat(top + "/secret")
	w.must(err)
}

func TestKernelFilesAreNotRead(t *testing.T) {
	w := newWorld(t, "p->/proc")
	for _, path := range []string{"/proc/version", "p/version"} {
		text, err := os.ReadFile(w.abs(path))
		w.must(err)
		in := trace.Input{Path: path, Facets: trace.FacetKind | trace.FacetContent, Kind: trace.File, Digest: w.blobs.add(text).Digest}
		if w.tree().Holds(&trace.Set{Version: trace.Current, Places: w.view.Places, Inputs: []trace.Input{in}}) {
			t.Errorf("%s was read", path)
		}
	}
}

func TestReplayGoesByWhatTheCheckSaw(t *testing.T) {
	w := newWorld(t)
	set := w.mustRecord(func(w *world) { w.stat("conf"); w.write("conf", "default") })
	w.reset()
	tree := w.tree()
	if !tree.Holds(set) {
		t.Fatal("the set doesn't hold")
	}
	w.make("conf=")
	targets, err := tree.Targets(set, false)
	w.must(err)
	if err := (restore.Restorer{Blobs: w.blobs}).Restore(targets); err == nil || !slices.Equal(w.files(), words("conf=")) {
		t.Errorf("error %v, files %q", err, w.files())
	}
}

func TestReplayLinksToNothingThatIsLeftOut(t *testing.T) {
	w := newWorld(t, "private=1")
	w.view.Paths = []string{w.abs("private")}
	if err := w.replay(&trace.Set{Outputs: []trace.Output{{Path: "h", Kind: trace.File, SameAs: "private"}}}, false); err == nil {
		t.Errorf("got %q", w.files())
	}
}

func TestAnOutputThatChangesAfterTheRunIsNotStored(t *testing.T) {
	w := newWorld(t)
	w.rec = NewRecorder(w.view, func(string) {})
	w.write("out", "built")
	recording, _ := w.rec.Stop()
	w.make("out=edited")
	if _, err := recording.Finish(w.tree(), plainRun, w.blobs); err == nil {
		t.Error("it was stored")
	}
}

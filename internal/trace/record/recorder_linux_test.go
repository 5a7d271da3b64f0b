package record

import (
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

func words(s string) []string { return strings.Fields(s) }

func TestWhatARunReliesOn(t *testing.T) {
	read := func(name string) func(*world) { return func(w *world) { w.read(name) } }
	for _, c := range []struct {
		name          string
		before, later string
		run           func(*world)
		want          string
	}{
		{"content", "a=1", "a=2", read("a"), "a changed"},
		{"not the mtime of what is read", "a=1", "a=1 b=2", func(w *world) { w.stat("a"); w.read("a") }, ""},
		{"a failed lookup", "inc/", "inc/ inc/n.h=", read("inc/n.h"), "inc/n.h now exists"},
		{"the first missing directory", "", "inc/", read("inc/sys/n.h"), "inc now exists"},
		{"a file in the way", "inc=", "inc/", read("inc/n.h"), "inc is now a directory"},
		{"a symlink", "a=1 b=1 l->a", "a=1 b=1 l->b", read("l"), "l points elsewhere"},
		{"dot-dot after a symlink", "d/e/ l->d/e d/a=1 a=1", "d/e/ l->d/e d/a=2 a=2", read("l/../a"), "d/a changed"},
		{"a loop", "l->l", "l=", read("l"), "l is now a file"},
		{"a listing", "d/ d/a= d/b=", "d/ d/b/ d/c=", func(w *world) { w.list("d") }, "d/a no longer exists; d/b is now a directory; d/c now exists"},
		{"not the content of what is listed", "a=1", "a=2", func(w *world) { w.list(".") }, ""},
		{"not what it listed after writing it", "", "out=x", func(w *world) { w.write("out", "y"); w.list(".") }, ""},
		{"what it listed before writing it", "", "out=x", func(w *world) { w.list("."); w.write("out", "y") }, "out now exists"},
		{"not what it overwrote", "out=1", "out=2", func(w *world) { w.write("out", "3"); w.read("out") }, ""},
		{"that it overwrote no link", "", "out->a", func(w *world) { w.write("out", "3") }, "out is now a symlink"},
		{"what it read and then overwrote", "a=1", "a=2", func(w *world) { w.read("a"); w.write("a", "2") }, "a changed"},
		{"what it appended to", "a=1", "a=2", func(w *world) { w.appendTo("a", "x") }, "a changed"},
		{"what it moved", "a=1", "a=2", func(w *world) { w.rename("a", "b") }, "a changed"},
		{"not what it moved onto", "a=1 b=1", "a=1 b=2", func(w *world) { w.rename("a", "b") }, ""},
		{"all below a moved directory", "d/e/ d/e/a=1", "d/e/ d/e/a=2 d/b=", func(w *world) { w.rename("d", "f") }, "d/b now exists; d/e/a changed"},
		{"what it linked", "a=1", "a=2", func(w *world) { w.link("a", "b") }, "a changed"},
		{"what it changed in mode", "a=1", "a=2", func(w *world) { w.chmod("a", 0o600) }, "a changed"},
		{"that a scratch name is free", "", "t=mine", func(w *world) { w.write("t", "x"); w.remove("t") }, "t now exists"},
		{"why a removal failed", "d/ d/a=", "d/", func(w *world) { w.remove("d") }, "d/a no longer exists"},
		{"that what it examined and replaced was there", "o=1", "o=22", func(w *world) { w.stat("o"); w.write("o", "3") }, ""},
		{"that it was not empty", "o=1", "o=", func(w *world) { w.stat("o"); w.write("o", "3") }, "o is now empty"},
		{"the source of bytecode", "m.py=1 __pycache__/", "m.py=2", func(w *world) { w.as("python3"); w.read("__pycache__/m.cpython-311.pyc") }, "m.py changed"},
		{"a file reached through /proc", "a=1", "a=2", func(w *world) { w.read("/proc/self/root" + w.abs("a")) }, "a changed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := newWorld(t, words(c.before)...)
			set := w.mustRecord(c.run)
			w.reset(words(c.later)...)
			if got := w.differences(set); got != c.want {
				t.Errorf("differences %q, want %q", got, c.want)
			}
		})
	}
}

func (w *world) date(name string, seconds int64) {
	w.must(os.Chtimes(w.abs(name), time.Time{}, time.Unix(seconds, 0)))
}

func TestWhenTimesCount(t *testing.T) {
	const other, moved = "a has another modification time", "a is no longer in the same order by modification time as b"
	for name, c := range map[string]struct {
		run  func(*world)
		want string
	}{
		"only examined": {func(w *world) { w.stat("a") }, other},
		"archived":      {func(w *world) { w.as("gzip"); w.read("a") }, other},
		"moved, then archived": {func(w *world) {
			w.rename("a", "c")
			w.as("gzip")
			w.read("c")
		}, other},
		"copied with its time": {func(w *world) {
			w.read("a")
			w.write("c", "1")
			done := w.rec.Alter(w.at("c"), ChosenTime)
			w.date("c", 100)
			tell(done, nil)
		}, other},
		"compared, then read": {func(w *world) {
			for _, name := range words("a b") {
				w.as("test a -nt b")
				w.stat(name)
				w.read(name)
			}
		}, moved},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			prepare := func(a int64) {
				w.reset("a=1", "b=1")
				w.date("a", a)
				w.date("b", 200)
			}
			prepare(100)
			set := w.mustRecord(c.run)
			if prepare(100); w.differences(set) != "" {
				t.Errorf("with the same times: %s", w.differences(set))
			}
			if prepare(300); w.differences(set) != c.want {
				t.Errorf("differences %q, want %q", w.differences(set), c.want)
			}
		})
	}
}

func TestWhatIsRefused(t *testing.T) {
	for name, c := range map[string]struct {
		run  func(*world)
		want string
	}{
		"an input edited meanwhile":    {func(w *world) { w.read("a"); w.make("a=2") }, "something else changed a"},
		"a missing file that appears":  {func(w *world) { w.read("n"); w.make("n=") }, "something else changed n"},
		"a listing that grows":         {func(w *world) { w.list("."); w.make("n=") }, "changed the working directory while it ran, by adding or removing n"},
		"a stranger in its directory":  {func(w *world) { w.mkdir("d"); w.make("d/n="); w.read("d/n") }, "something else changed d/n"},
		"a FIFO":                       {func(w *world) { w.must(syscall.Mkfifo(w.abs("p"), 0o600)); w.read("p") }, "device, FIFO or socket"},
		"a write through a hard link":  {func(w *world) { w.must(os.Link(w.abs("a"), w.abs("b"))); w.write("a", "2") }, "other hard links"},
		"a setuid output":              {func(w *world) { w.chmod("a", os.ModeSetuid|0o755) }, "setuid"},
		"a write to a kernel setting":  {func(w *world) { tell(w.rec.Edit(w.at("/proc/sys/made-up")), nil) }, "wrote to /proc/sys"},
		"a write that the disk denied": {func(w *world) { tell(w.rec.Edit(w.at("a")), syscall.ENOSPC) }, "no space"},
	} {
		t.Run(name, func(t *testing.T) {
			if _, err := newWorld(t, "a=1").record(c.run); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestExcludedPathsCountNeitherWay(t *testing.T) {
	w := newWorld(t, "logs/", "a.log=1", "src=1", "logs/l->../src")
	w.view.Exclude("*.log")
	w.view.Exclude("./logs/")
	w.view.Exclude("001") // the name of the working directory
	set := w.mustRecord(func(w *world) {
		w.list(".")
		w.appendTo("a.log", "2")
		w.write("logs/x", "2")
		w.read("logs/l")
	})
	w.reset("b.log=", "src=2")
	if got := w.differences(set); got != "src changed" || len(set.Outputs) != 0 {
		t.Errorf("differences %q, outputs %v", got, set.Outputs)
	}
}

func TestAnotherRoot(t *testing.T) {
	w := newWorld(t, "x/one/", "y/two/", "x/one/a=1", "y/two/a=1", "x/b=")
	top := w.view.Dir
	in := func(dir string) { w.view.Dir, w.view.Root = top+dir, top+dir }
	in("/x/one")
	inside := w.mustRecord(func(w *world) { w.read(w.abs("a")); w.read(top + "/x/settings") })
	climbing := w.mustRecord(func(w *world) { w.read("../b") })
	w.view.AnyDir = true
	spelledOut := w.mustRecord(func(w *world) { w.read(w.abs("a")) })

	in("/y/two")
	if !w.tree().Holds(inside) || w.tree().Holds(climbing) || w.tree().Holds(spelledOut) {
		t.Errorf("differences: %q, %q, %q", w.differences(inside), w.differences(climbing), w.differences(spelledOut))
	}
	w.make("../settings=")
	if got := w.differences(inside); got != top+"/y/settings now exists" {
		t.Errorf("differences %q", got)
	}
}

func TestScratchNamesAreNotInTheKey(t *testing.T) {
	w := newWorld(t, "a=1")
	key := func(scratch string) [32]byte {
		return w.mustRecord(func(w *world) { w.read("a"); w.write(scratch, ""); w.remove(scratch) }).Key([32]byte{})
	}
	first, second := key("t1"), key("t2")
	if w.make("a=2"); first != second || first == key("t1") {
		t.Error("the key must follow the inputs, and nothing else")
	}
}

func TestAFileMayBeMadeJustAfterItsDirectory(t *testing.T) {
	w := newWorld(t)
	set := w.mustRecord(func(w *world) {
		done := w.rec.Overwrite(w.at("d/a"), func() uint32 { return 0o644 })
		w.mkdir("d")
		w.make("d/a=1")
		tell(done, nil)
	})
	w.reset()
	if w.must(w.replay(set, false)); strings.Join(w.files(), " ") != "d/ d/a=1" {
		t.Errorf("got %q", w.files())
	}
}

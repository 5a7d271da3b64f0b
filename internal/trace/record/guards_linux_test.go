package record

import (
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/prereq"
	"github.com/cachier-cli/cachier/internal/trace"
)

func TestASetHoldsNoLongerAfter(t *testing.T) {
	mode := func(name string, mode os.FileMode) func(*world) {
		return func(w *world) { w.must(os.Chmod(w.abs(name), mode)) }
	}
	for name, c := range map[string]struct {
		before     string
		run, later func(*world)
		want       string
	}{
		"a removal": {"a=1", func(w *world) { w.read("a") }, func(w *world) { w.reset() }, "a no longer exists"},
		"a new size under an old mtime": {"a=1", func(w *world) { w.date("a", 100); w.stat("a") },
			func(w *world) { w.make("a=22"); w.date("a", 100) }, "a changed"},
		"an empty file filled": {"a=", func(w *world) { w.stat("a"); w.write("a", "1") }, func(*world) {}, "a is no longer empty"},
		"a new mode":           {"a=1", func(w *world) { w.read("a") }, mode("a", 0o600), "a has other permissions"},
		"a new permission":     {"a=1", func(w *world) { w.rec.Access(w.at("a"), trace.MayExecute) }, mode("a", 0o755), "a has other permissions"},
		"a new mode, after a denial": {"a=1", func(w *world) { tell(w.rec.Remove(w.at("a")), syscall.EACCES) },
			mode("a", 0o600), "a has other permissions"},
		"a new hard link": {"a=1", func(w *world) { w.write("a", "2") },
			func(w *world) { w.must(os.Link(w.abs("a"), w.abs("b"))) }, "a has another owner or other hard links"},
		"the loss of a file whose mode it kept": {"a=1", func(w *world) {
			tell(w.rec.Overwrite(w.at("a"), func() uint32 { return 0o600 }), os.WriteFile(w.abs("a"), nil, 0))
		}, func(w *world) { w.reset() }, "a no longer exists"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, words(c.before)...)
			set := w.mustRecord(c.run)
			if c.later(w); w.differences(set) != c.want {
				t.Errorf("differences %q, want %q", w.differences(set), c.want)
			}
		})
	}
}

func (w *world) refuses(want string, run func(*world)) {
	w.Helper()
	if _, err := w.record(run); err == nil || !strings.Contains(err.Error(), want) {
		w.Errorf("got %v, want %q", err, want)
	}
}

// unseenLink gives a file another name, as another process would.
func (w *world) unseenLink(from, to string) { w.must(os.Link(w.abs(from), w.abs(to))) }

func TestARunThatAReplayWouldGetWrongIsRefused(t *testing.T) {
	for name, c := range map[string]struct {
		run  func(*world)
		want string
	}{
		"a stranger listed in its directory": {func(w *world) { w.mkdir("d"); w.make("d/n="); w.list("d") }, "something else changed d"},
		"a stranger in a directory as it moves": {func(w *world) {
			w.mkdir("d")
			done := w.rec.Rename(w.at("d"), w.at("e"), Replace)
			w.make("d/n=")
			tell(done, os.Rename(w.abs("d"), w.abs("e")))
		}, "something else changed e"},
		"a file that came and went": {func(w *world) {
			w.read("n")
			w.make("n=")
			w.read("n")
			w.must(os.Remove(w.abs("n")))
		}, "something else changed n"},
		"a read amid a write": {func(w *world) {
			time.Sleep(30 * time.Millisecond) // until it is too old to be hashed as it is read
			done := w.rec.Overwrite(w.at("a"), func() uint32 { return 0o644 })
			w.read("a")
			tell(done, nil)
		}, "while it was changing it"},
		"a new file that is linked from elsewhere": {func(w *world) { w.write("n", "1"); w.unseenLink("n", "b") }, "other hard links"},
		"a write through a link that is then removed": {func(w *world) {
			w.unseenLink("a", "b")
			w.write("a", "2")
			w.remove("a")
		}, "other hard links"},
		"a linked file moved and removed": {func(w *world) {
			w.unseenLink("a", "b")
			w.rename("a", "c")
			w.remove("c")
		}, "other hard links"},
		"a FIFO removed":          {func(w *world) { w.must(syscall.Mkfifo(w.abs("p"), 0o600)); w.remove("p") }, "device, FIFO or socket"},
		"a path that got lost":    {func(w *world) { tell(w.rec.Create(w.at("absent/n")), nil) }, "could not be followed"},
		"a directory made setgid": {func(w *world) { w.make("d/"); w.chmod("d", os.ModeSetgid|0o755) }, "setuid or setgid"},
		"a way out of a removed directory": {func(w *world) {
			w.rec.Read(Path{Dir: w.abs("d") + " (deleted)", Name: "../a"})
		}, "directory that was removed"},
		"bytecode older than its source": {func(w *world) {
			const compiled = "__pycache__/m.cpython-311.pyc"
			w.make("m.py=1", "__pycache__/", compiled+"=")
			w.date(compiled, 100)
			w.as("python3")
			w.read(compiled)
		}, "bytecode that is older"},
	} {
		t.Run(name, func(t *testing.T) { newWorld(t, "a=1").refuses(c.want, c.run) })
	}
}

func TestAnOwnerIsNotReplayed(t *testing.T) {
	if os.Geteuid() != 0 {
		prereq.Missing(t, "only root can give a file away")
	}
	newWorld(t).refuses("changed the owner", func(w *world) {
		w.write("a", "1")
		tell(w.rec.Alter(w.at("a"), Owner), os.Chown(w.abs("a"), 0, 1))
	})
	w := newWorld(t, "a=1")
	w.must(os.Chown(w.abs("a"), 1, 1))
	w.refuses("belongs to another user", func(w *world) { w.write("a", "2") })
}

func TestExtendedAttributesAreNotReplayed(t *testing.T) {
	w := newWorld(t, "a=1", "probe=")
	set := func(name string) error { return syscall.Setxattr(w.abs(name), "user.test", []byte("1"), 0) }
	if err := set("probe"); err != nil {
		prereq.Missing(t, "setting an extended attribute: %v", err)
	}
	w.refuses("extended attributes", func(w *world) { tell(w.rec.Alter(w.at("a"), Extended), set("a")) })
}

func TestAChangeBetweenTheRunAndItsStoringIsRefused(t *testing.T) {
	for name, change := range map[string]func(*world, *Recording, *trace.Tree){
		"an input":  func(w *world, _ *Recording, _ *trace.Tree) { w.make("in=22") },
		"an output": func(w *world, _ *Recording, _ *trace.Tree) { w.make("out=22") },
		"an input whose digest is known by then": func(w *world, _ *Recording, tree *trace.Tree) {
			info, _ := fsys.Look(w.abs("in"))
			w.must(tree.Sum("inputs", []memo.File{{Path: w.abs("in"), Stamp: info.Stamp}}))
			w.make("in=22")
		},
		"a young input that kept its stamp": func(_ *world, r *Recording, _ *trace.Tree) {
			for i := range r.inputs {
				r.inputs[i].hashed, r.set.Inputs[i].Digest = true, digest.OfString("2")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, "in=1")
			w.rec = NewRecorder(w.view, func(string) {})
			w.read("in")
			w.write("out", "1")
			recording, refusal := w.rec.Stop()
			if refusal != nil {
				t.Fatal(refusal)
			}
			tree := w.tree()
			change(w, recording, tree)
			_, err := recording.Finish(tree, plainRun, w.blobs)
			if _, ok := errors.AsType[*RefusalError](err); !ok {
				t.Errorf("got %v", err)
			}
		})
	}
}

// A young file's stamp could hide a change, so its digest can't wait for the end of the run.
func TestAYoungInputIsHashedAsItIsRead(t *testing.T) {
	w := newWorld(t)
	w.rec = NewRecorder(w.view, func(string) {})
	for i := 0; ; i++ {
		name := strconv.Itoa(i)
		w.make(name + "=1")
		w.read(name)
		// On a busy machine the file may have settled before it was read, and then another must be tried.
		if n := w.rec.resolve(w.at(name)); !n.before.Settled(time.Now()) {
			if n.digest != digest.OfString("1") {
				t.Errorf("its digest is %s", n.digest)
			}
			return
		}
	}
}

func TestWhatTiesARunToItsCheckout(t *testing.T) {
	for name, run := range map[string]func(w *world, above string){
		"climbing out":          func(w *world, _ string) { w.read("../absent") },
		"a file found above it": func(w *world, above string) { w.read(above + "/settings") },
		"listing what is above": func(w *world, above string) { w.list(above) },
		"a link into it":        func(w *world, above string) { w.make(above + "/../l->x/one/a"); w.read(above + "/../l") },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, "x/one/", "y/two/", "x/one/a=1", "y/two/a=1", "x/settings=")
			top := w.view.Dir
			w.view.Dir, w.view.Root = top+"/x/one", top+"/x/one"
			set := w.mustRecord(func(w *world) { run(w, top+"/x") })
			if w.view.Dir, w.view.Root = top+"/y/two", top+"/y/two"; w.tree().Holds(set) {
				t.Error("it holds in another checkout")
			}
		})
	}
}

// Only the first write to a mapped page moves a file's times.
func TestAWriteThatMovesNoTimeIsAnOutput(t *testing.T) {
	w := newWorld(t, "a=0")
	file, err := os.OpenFile(w.abs("a"), os.O_RDWR, 0)
	w.must(err)
	defer file.Close()
	content, err := syscall.Mmap(int(file.Fd()), 0, 1, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
	w.must(err)
	defer func() { w.must(syscall.Munmap(content)) }()
	content[0] = '1'
	time.Sleep(30 * time.Millisecond) // until its stamp would be trusted
	set := w.mustRecord(func(w *world) {
		tell(w.rec.Edit(w.at("a")), nil)
		content[0] = '2'
	})
	if len(set.Outputs) != 1 {
		t.Errorf("outputs %v", set.Outputs)
	}
}

func TestADirectoryMustStillAllowItsNamesToChange(t *testing.T) {
	for _, run := range []func(*world){play("write d/t; rm d/t"), play("rm d/a"), func(w *world) { w.rename("d/a", "b") }} {
		set := newWorld(t, "d/", "d/a=").mustRecord(run)
		if !slices.ContainsFunc(set.Inputs, func(in trace.Input) bool { return in.Path == "d" && in.Asked&in.Granted&trace.MayWrite != 0 }) {
			t.Errorf("inputs %v", set.Inputs)
		}
	}
}

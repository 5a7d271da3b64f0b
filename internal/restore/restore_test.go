//go:build unix

package restore

import (
	"errors"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/prereq"
)

// bothWays runs a test with declared targets, and with traced ones.
func bothWays(t *testing.T, name, present, files string, test func(*world, []Target)) {
	t.Run(name+"/declared", func(t *testing.T) { w := newWorld(t, present); test(w, w.declared("", files)) })
	t.Run(name+"/traced", func(t *testing.T) { w := newWorld(t, present); test(w, w.traced(files)) })
}

func TestWhatIsInTheWay(t *testing.T) {
	for name, c := range map[string]struct {
		present, targets string
		cause            error
	}{
		"content that is held":        {"a=2 b=1", "a=1 b=2", nil},
		"an empty directory":          {"a/", "a=1", nil},
		"a file for a directory":      {"a=1", "a/ a/b=1", nil},
		"other content":               {"b=mine", "a=1 b=2", errEdited},
		"other content for directory": {"b=mine", "a=1 b/", errEdited},
		"a FIFO":                      {"b|", "a=1 b=2", ErrSpecial},
		"a directory with files":      {"b/ b/c=1", "a=1 b=2", errNotEmpty},
		"a link for a parent":         {"d/ l->d", "a=1 l/b=2", errNotDir},
		"a file for a parent":         {"f=1", "a=1 f/b=2", errNotDir},
	} {
		bothWays(t, name, c.present, c.targets, func(w *world, targets []Target) {
			w.want(Restorer{Blobs: w}.Check(targets), c.cause, c.present)
			want := c.present
			if c.cause == nil {
				want = c.targets
			}
			w.want(w.restore(targets), c.cause, want)
		})
	}
}

func TestAWriteDuringStagingSurvives(t *testing.T) {
	for name, c := range map[string]struct{ present, targets, write, want string }{
		"a new file":        {"", "a=1 b=2", "b=mine", "b=mine"},
		"a file just begun": {"", "a=1 b=2 c=", "b=", "b="},
		"an edit":           {"b=1", "a=1 b=2", "b=mine", "b=mine"},
		"before a removal":  {"b=1", "a=1 -b", "b=mine", "b=mine"},
		"a new link":        {"", "a=1 b=2", "b->mine", "b->mine"},
	} {
		bothWays(t, name, c.present, c.targets, func(w *world, targets []Target) {
			w.staging = func() { w.make(c.write) }
			w.want(w.restore(targets), errChanged, c.want)
		})
	}
	bothWays(t, "another hit", "", "a=1 d/ d/b=2 d/c=3", func(w *world, targets []Target) {
		w.staging = func() { w.make("a=1 d/ d/b=2") }
		w.want(w.restore(targets), nil, "a=1 d/ d/b=2 d/c=3")
	})
}

func TestAWriteJustBeforeTheRenameSurvives(t *testing.T) {
	for name, c := range map[string]struct{ present, targets, write, want string }{
		"a new file":            {"", "a=1", "a=mine", "a=mine"},
		"a new directory":       {"", "a/ a/b=1", "a/", "a/"},
		"an edit":               {"a=", "a=1 b=", "a=mine", "a=mine"},
		"before a removal":      {"a=1", "-a b=1", "a=mine", "a=mine"},
		"in an empty directory": {"a/", "a=1", "a/b=mine", "a/ a/b=mine"},
	} {
		bothWays(t, name, c.present, c.targets, func(w *world, targets []Target) {
			p, err := Restorer{Blobs: w}.plan(targets)
			w.must(err)
			w.must(errors.Join(p.stage(), p.lookAgain()))
			w.make(c.write)
			err = p.publish()
			p.removeTemps()
			w.want(err, memo.ErrChanged, c.want)
		})
	}
}

func TestNoModeIsSetThroughALinkThatAppears(t *testing.T) {
	bothWays(t, "", "d/ e/", "d/ f=1", func(w *world, targets []Target) {
		targets[0].Mode = 0o700
		w.staging = func() { w.make("-d d->e") }
		w.want(w.restore(targets), errChanged, "d->e e/ f=1")
		if mode := w.look(w.abs("e")).Mode.Perm(); mode == 0o700 {
			w.Errorf("the link's target has mode %o", mode)
		}
	})
}

func TestAnAppendIsNeitherLostNorMadeTwice(t *testing.T) {
	w := newWorld(t, "log=1")
	targets := w.consuming("log=12")
	w.make("log=12") // another hit of the same command, since this one was found to hold
	w.want(w.restore(targets), errChanged, "log=12")

	w = newWorld(t, "log=1")
	w.staging = func() { w.make("b=mine") }
	w.want(w.restore(w.consuming("log=12 b=2")), errChanged, "b=mine log=1")

	// The directory vanishes too late for anything to notice before log is replaced.
	for files, want := range map[string]string{"log=12 d/ f=1": "d=mine f=1 log=12", "-log d/ f=1": "d=mine f=1"} {
		w = newWorld(t, "d/ log=1")
		w.staging = func() { w.make("-d d=mine") }
		w.want(w.restore(w.consuming(files)), ErrHalfDone, want)
	}
}

func TestDamageChangesNothing(t *testing.T) {
	w := newWorld(t, "log=1")
	targets := slices.Concat(w.consuming("log=12"), w.declared("out", "out/ out/a=lost"))
	delete(w.blobs, blobOf("lost"))
	w.want(Restorer{Blobs: w}.Check(targets), errNoBlob, "log=1")
	w.want(w.restore(targets), errNoBlob, "log=1")

	w = newWorld(t, "out=lost")
	targets = w.declared("out", "out=lost")
	delete(w.blobs, blobOf("lost"))
	w.want(w.restore(targets), errNoBlob, "out=lost")
}

func TestTracedAndDeclaredAreOnePlan(t *testing.T) {
	w := newWorld(t, "")
	both := slices.Concat(w.traced("out/ out/a=1 b=2"), w.declared("out", "out/ out/a=1 out/c=3"))
	w.want(w.restore(both), nil, "b=2 out/ out/a=1 out/c=3")

	// One file under two names.
	w = newWorld(t, "disk/ disk/log=1 in=x out->disk")
	both = slices.Concat(w.consuming("disk/log=12 b<=in disk/d/ disk/d/a=2"), w.declared("out", "out/ out/d/ out/d/a=2 out/log=12"))
	w.blobs[blobOf("1")] = "1"
	w.want(w.restore(both), nil, "b=x disk/ disk/d/ disk/d/a=2 disk/log=12 in=x out->disk")
}

func TestNothingIsWrittenThroughALinkOfTheSameEntry(t *testing.T) {
	const present = "d/ far/ far/f=1 l->far"
	for name, targets := range map[string]func(*world) []Target{
		"a declared link, a traced file": func(w *world) []Target { return slices.Concat(w.traced("d/x=1"), w.declared("d", "d->far")) },
		"a traced link, a declared file": func(w *world) []Target { return slices.Concat(w.traced("d->far"), w.declared("d/x", "d/x=1")) },
		"a link that a declared path follows": func(w *world) []Target {
			return slices.Concat(w.traced("l/x=1"), w.declared("l", "l/"))
		},
		"a hard link through that": func(w *world) []Target { return slices.Concat(w.traced("h<=l/f"), w.declared("l", "l/")) },
		"a hard link to a link":    func(w *world) []Target { return w.traced("h<=l") },
		"a path named twice":       func(w *world) []Target { return w.traced("x=1 x->far") },
		"a missing directory":      func(w *world) []Target { return w.traced("e/x=1") },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, present)
			if (Restorer{Blobs: w}).Check(targets(w)) == nil || w.restore(targets(w)) == nil {
				t.Error("it was not refused")
			}
			w.want(nil, nil, present)
		})
	}
}

func TestAFileThatTheRunOnlyFoundIsNotPutOverAnother(t *testing.T) {
	for _, present := range []string{"a=2", "a->b"} {
		w := newWorld(t, present)
		targets := w.declared("", "a=1 b=2")
		targets[0].Untouched = true
		w.want(w.restore(targets), errConditionChanged, present)
	}
}

func TestNamesOfOneFileAreEachReplaced(t *testing.T) {
	w := newWorld(t, "a=old b<=a")
	targets := slices.Concat(w.consuming("a=1"), w.consuming("b=2"))
	for !w.look(w.abs("a")).Settled(time.Now()) {
		time.Sleep(fsys.Tick)
	}
	w.want(w.restore(targets), nil, "a=1 b=2")

	// To give this one the time would give it to the other name too.
	w = newWorld(t, "a=1 b<=a")
	w.want(w.restore(w.traced("a=1")), nil, "a=1 b=1")
	if w.look(w.abs("a")).ID == w.look(w.abs("b")).ID {
		t.Error("a and b are still one file")
	}
}

func TestModesAndChosenTimes(t *testing.T) {
	w := newWorld(t, "kept=1")
	targets := w.traced("d/ d/a=1 d/l->a kept=1")
	targets[0].Mode, targets[3].Mode = 0o777|fs.ModeSticky, 0o755
	for i := range targets {
		targets[i].Mtime = new(int64(i+1) * 1e9)
	}
	w.want(w.restore(targets), nil, "d/ d/a=1 d/l->a kept=1")
	for _, target := range targets {
		if got := w.look(target.Path); got.Mtime != *target.Mtime || !got.IsLink() && fsys.ModeOf(got.Bits()) != target.Mode {
			t.Errorf("%s has time %d and mode %v", target.Path, got.Mtime, got.Mode)
		}
	}
}

func TestAFileIsNotReplacedIfMoreThanContentWouldBeLost(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux is asked")
	}
	bothWays(t, "held open", "a=2", "a=1 b=2", func(w *world, targets []Target) {
		f, err := os.OpenFile(w.abs("a"), os.O_WRONLY|os.O_APPEND, 0)
		w.must(err)
		w.want(w.restore(targets), errHeld, "a=2")
		w.must(f.Close())

		// Another call in this process may be hashing it.
		f, err = os.Open(w.abs("a"))
		w.must(err)
		defer f.Close()
		w.want(w.restore(targets), nil, "a=1 b=2")
	})
	w := newWorld(t, "a=2")
	err := unix.Setxattr(w.abs("a"), "user.note", []byte("mine"), 0)
	if errors.Is(err, unix.ENOTSUP) {
		prereq.Missing(t, "needs extended attributes in the temporary directory")
	}
	w.must(err)
	w.want(w.restore(w.traced("a=1 b=2")), errAttributes, "a=2")
}

func TestOnlyATracedRunMayDestroyWhatTheCacheLacks(t *testing.T) {
	w := newWorld(t, "a=")
	w.want(w.restore(w.declared("a", "a=1")), errEdited, "a=")
	w.want(w.restore(w.traced("a=1")), nil, "a=1")

	w = newWorld(t, "a=mine")
	targets := w.traced("a=1")
	targets[0].Consumed = new(blobOf("what the run read"))
	w.want(w.restore(targets), errEdited, "a=mine")
}

func TestNothingIsRemovedBeyondALink(t *testing.T) {
	w := newWorld(t, "far/ far/f= l->far")
	w.want(w.restore(w.traced("-l/f")), nil, "far/ far/f= l->far")
}

func TestAConsumedFileIsSpentOnceItHasMadeWay(t *testing.T) {
	w := newWorld(t, "a=1")
	p, err := Restorer{Blobs: w}.plan(w.consuming("a/"))
	w.must(err)
	w.must(errors.Join(p.stage(), p.lookAgain(), os.Remove(p.ops[0].temp)))
	if err := p.publish(); err == nil || !p.replacedInput {
		t.Errorf("got %v, and replacedInput is %t", err, p.replacedInput)
	}
}

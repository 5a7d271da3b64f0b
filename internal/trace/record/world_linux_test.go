package record

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/restore"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/evidence"
)

// world is a directory in which a test plays both the command and the tracer.
type world struct {
	*testing.T
	view  trace.View
	rec   *Recorder
	by    *Program // who makes the calls
	env   []string
	blobs memoryBlobs
	began time.Time
}

// newWorld makes files: "name=content", "name/" or "name->target".
func newWorld(t *testing.T, files ...string) *world {
	dir := fsys.Real(t.TempDir())
	w := &world{T: t, view: trace.View{Dir: dir, Places: places.Places{Root: dir}, Project: tools.Project{dir}}, blobs: memoryBlobs{}, began: time.Now()}
	w.make(files...)
	return w
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) abs(name string) string { return places.Places{Root: w.view.Dir}.Abs(name) }

func (w *world) make(files ...string) {
	w.Helper()
	for _, file := range files {
		if name, target, ok := strings.Cut(file, "->"); ok {
			_ = os.Remove(w.abs(name))
			w.must(os.Symlink(target, w.abs(name)))
		} else if name, content, ok := strings.Cut(file, "="); ok {
			w.must(os.WriteFile(w.abs(name), []byte(content), 0o644))
			w.must(os.Chmod(w.abs(name), 0o644))
		} else {
			w.must(os.MkdirAll(w.abs(file), 0o755))
		}
	}
}

// reset empties the directory and makes files.
func (w *world) reset(files ...string) {
	w.must(fsys.RemoveAll(w.view.Dir))
	w.must(os.Mkdir(w.view.Dir, 0o755))
	w.make(files...)
}

// files describes the directory as make takes it.
func (w *world) files() (all []string) {
	w.must(fs.WalkDir(os.DirFS(w.view.Dir), ".", func(name string, d fs.DirEntry, err error) error {
		target, _ := os.Readlink(w.abs(name))
		switch {
		case err != nil || name == ".":
		case d.IsDir():
			all = append(all, name+"/")
		case target != "":
			all = append(all, name+"->"+target)
		default:
			content, _ := os.ReadFile(w.abs(name))
			all = append(all, name+"="+string(content))
		}
		return err
	}))
	return all
}

func (w *world) at(name string) Path {
	return Path{PID: os.Getpid(), Dir: w.view.Dir, Name: name, Program: w.by}
}

// as has a tool from /usr/bin make the calls from now on. With no line, a stranger makes them.
func (w *world) as(line string) {
	if w.by = nil; line != "" {
		args := strings.Fields(line)
		w.by = w.rec.Start(Exec{Exec: tools.Exec{Executable: "/usr/bin/" + args[0], Args: args, Dir: func() string { return w.view.Dir }}, Getenv: proc.Env(w.env).Get})
	}
}

func tell(done Done, err error) {
	if errno, _ := errors.AsType[syscall.Errno](err); done != nil {
		done(errno)
	}
}

func (w *world) read(name string) { w.rec.Read(w.at(name)) }
func (w *world) stat(name string) { w.rec.Examine(w.at(name)) }
func (w *world) list(name string) { w.rec.List(w.at(name)) }

func (w *world) write(name, content string) {
	done := w.rec.Overwrite(w.at(name), func() uint32 { return 0o644 })
	w.make(name + "=" + content)
	tell(done, nil)
}

func (w *world) appendTo(name, content string) {
	done := w.rec.Edit(w.at(name))
	old, _ := os.ReadFile(w.abs(name))
	tell(done, os.WriteFile(w.abs(name), append(old, content...), 0o644))
}

func (w *world) mkdir(name string)  { tell(w.rec.Create(w.at(name)), os.Mkdir(w.abs(name), 0o755)) }
func (w *world) remove(name string) { tell(w.rec.Remove(w.at(name)), os.Remove(w.abs(name))) }

func (w *world) chmod(name string, mode fs.FileMode) {
	tell(w.rec.Alter(w.at(name), Mode), os.Chmod(w.abs(name), mode))
}

func (w *world) rename(from, to string) {
	tell(w.rec.Rename(w.at(from), w.at(to), Replace), syscall.Rename(w.abs(from), w.abs(to)))
}

func (w *world) link(from, to string) {
	tell(w.rec.Link(w.at(from), w.at(to)), os.Link(w.abs(from), w.abs(to)))
}

// record returns the set of a run, by way of both its encodings.
func (w *world) record(run func(*world)) (*trace.Set, error) {
	w.rec, w.by = NewRecorder(w.view, func(string) {}), nil
	run(w)
	recording, refusal := DecodeReport(EncodeReport(w.rec.Stop()))
	if refusal != nil {
		return nil, refusal
	}
	set, err := recording.Finish(w.tree(), plainRun, w.blobs)
	if err != nil {
		return nil, err
	}
	return trace.Decode(set.Encode())
}

var plainRun = Run{Getenv: proc.Env{}.Get}

func (w *world) mustRecord(run func(*world)) *trace.Set {
	w.Helper()
	set, err := w.record(run)
	w.must(err)
	return set
}

func (w *world) tree() *trace.Tree {
	return &trace.Tree{View: w.view, Env: evidence.SplitEnvironment(w.env, nil)}
}

func (w *world) differences(set *trace.Set) string {
	var all []string
	for d := range w.tree().Differences(set) {
		all = append(all, d.Path+" "+d.How)
	}
	return strings.Join(slices.Compact(all), "; ")
}

func (w *world) replay(set *trace.Set, foreign bool) error {
	targets, err := w.tree().Targets(set, foreign)
	if err == nil && foreign {
		err = restore.Bounds{Root: w.view.Root, Logical: w.view.Dir, Cache: "/cache"}.Confine(targets)
	}
	if err != nil {
		return err
	}
	return restore.Restorer{Blobs: w.blobs}.Restore(targets)
}

type memoryBlobs map[digest.Digest][]byte

func (m memoryBlobs) add(content []byte) entry.Blob {
	m[digest.Of(content)] = content
	return entry.Blob{Digest: digest.Of(content), Size: int64(len(content))}
}

func (memoryBlobs) Search([]string, []entry.File) (map[string]string, error) { return nil, nil }

func (m memoryBlobs) PutFile(path string) (entry.Blob, error) {
	content, err := os.ReadFile(path)
	return m.add(content), err
}

func (m memoryBlobs) Verify(b entry.Blob) error {
	if m[b.Digest] == nil {
		return fmt.Errorf("blob %v is missing", b.Digest)
	}
	return nil
}

func (m memoryBlobs) CopyOut(b entry.Blob, path string, mode fs.FileMode) error {
	if err := m.Verify(b); err != nil {
		return err
	}
	return errors.Join(os.WriteFile(path, m[b.Digest], mode), os.Chmod(path, mode))
}

func (m memoryBlobs) TempPath(dir string) string {
	return fsys.Join(dir, fsys.TempPrefix+"test")
}

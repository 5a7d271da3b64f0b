//go:build unix

package restore

import (
	"errors"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/treetest"
)

// world is a directory and a content store. Files are written as words:
// "name=content", "name/", "name->text", "name<=source" for a hard link, "name|" for a FIFO and "-name" for none.
type world struct {
	*testing.T
	dir     string
	blobs   map[entry.Blob]string
	staging func() // called once, while the first file is staged
	temps   atomic.Int64
}

func newWorld(t *testing.T, files string) *world {
	w := &world{T: t, dir: fsys.Real(t.TempDir()), blobs: map[entry.Blob]string{}}
	w.make(files)
	return w
}

func (w *world) must(err error) { w.Helper(); treetest.Must(w, err) }

func (w *world) abs(name string) string { return fsys.Join(w.dir, strings.TrimSuffix(name, "/")) }

func blobOf(content string) entry.Blob {
	return entry.Blob{Digest: digest.OfString(content), Size: int64(len(content))}
}

func (w *world) make(files string) {
	w.Helper()
	for word := range strings.FieldsSeq(files) {
		switch t, content := w.parse(word); {
		case strings.HasSuffix(word, "|"):
			w.must(syscall.Mkfifo(strings.TrimSuffix(t.Path, "|"), 0o600))
		case t.SameAs != "":
			w.must(os.Link(t.SameAs, t.Path))
		case t.Kind == entry.Regular:
			w.must(errors.Join(os.WriteFile(t.Path, []byte(content), t.Mode), os.Chmod(t.Path, t.Mode)))
		case t.Kind == entry.Symlink:
			w.must(os.Symlink(t.Target, t.Path))
		case t.Kind == entry.Directory:
			w.must(os.Mkdir(t.Path, t.Mode))
		default:
			w.must(os.RemoveAll(t.Path))
		}
	}
}

func (w *world) parse(word string) (Target, string) {
	if name, text, ok := strings.Cut(word, "->"); ok {
		return Target{Path: w.abs(name), File: &entry.File{Kind: entry.Symlink, Target: strings.Replace(text, "$W", w.dir, 1)}}, ""
	}
	if name, source, ok := strings.Cut(word, "<="); ok {
		return Target{Path: w.abs(name), File: &entry.File{Kind: entry.Regular}, SameAs: w.abs(source)}, ""
	}
	if name, content, ok := strings.Cut(word, "="); ok {
		return Target{Path: w.abs(name), File: &entry.File{Kind: entry.Regular, Mode: 0o644, Blob: blobOf(content)}}, content
	}
	if name, ok := strings.CutPrefix(word, "-"); ok {
		return Target{Path: w.abs(name), File: &entry.File{}}, ""
	}
	return Target{Path: w.abs(word), File: &entry.File{Kind: entry.Directory, Mode: 0o755}}, ""
}

// targets stores the files' content, and has mark finish each target.
func (w *world) targets(files string, mark func(*Target)) (all []Target) {
	for word := range strings.FieldsSeq(files) {
		t, content := w.parse(word)
		w.blobs[blobOf(content)] = content
		mark(&t)
		all = append(all, t)
	}
	return all
}

// declared returns the targets of a call that declares the one path.
func (w *world) declared(path, files string) []Target {
	return w.targets(files, func(t *Target) { t.Anchor, t.Named = w.abs(path), t.Path == w.abs(path) })
}

func (w *world) traced(files string) []Target {
	return w.targets(files, func(t *Target) { t.Traced = true })
}

// consuming returns the targets of a traced run that read the first of them, as it is now.
func (w *world) consuming(files string) []Target {
	targets := w.traced(files)
	content, err := os.ReadFile(targets[0].Path)
	w.must(err)
	targets[0].Seen, targets[0].Consumed = new(w.look(targets[0].Path)), new(blobOf(string(content)))
	return targets
}

func (w *world) look(path string) fsys.Info {
	info, err := fsys.Look(path)
	w.must(err)
	return info
}

func (w *world) restore(targets []Target) error { return Restorer{Blobs: w}.Restore(targets) }

// want checks an outcome, and all that is in the directory.
func (w *world) want(err, cause error, files string) {
	w.Helper()
	if conflict, ok := errors.AsType[*ConflictError](err); ok && !errors.Is(err, ErrHalfDone) {
		err = conflict.Cause
	}
	var all []string
	w.must(fs.WalkDir(os.DirFS(w.dir), ".", func(name string, _ fs.DirEntry, err error) error {
		switch info := w.look(w.abs(name)); {
		case name == ".":
		case info.Kind == fsys.KindDir:
			all = append(all, name+"/")
		case info.Kind == fsys.KindSymlink:
			all = append(all, name+"->"+info.Target)
		case info.Kind == fsys.KindSpecial:
			all = append(all, name+"|")
		default:
			content, _ := os.ReadFile(w.abs(name))
			all = append(all, name+"="+string(content))
		}
		return err
	}))
	if got := strings.Join(all, " "); !errors.Is(err, cause) || got != files {
		w.Errorf("got %q and %v\nwant %q and %v", got, err, files, cause)
	}
}

var errNoBlob = errors.New("no such blob")

func (w *world) Verify(b entry.Blob) error {
	if _, ok := w.blobs[b]; !ok {
		return errNoBlob
	}
	return nil
}

func (w *world) CopyOut(b entry.Blob, path string, mode fs.FileMode) error {
	if staging := w.staging; staging != nil {
		w.staging = nil
		staging()
	}
	return errors.Join(w.Verify(b), os.WriteFile(path, []byte(w.blobs[b]), mode), os.Chmod(path, mode))
}

func (w *world) TempPath(dir string) string {
	return fsys.Join(dir, fsys.TempPrefix+strconv.FormatInt(w.temps.Add(1), 10))
}

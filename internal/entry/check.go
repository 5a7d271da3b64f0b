package entry

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"runtime"
	"strings"
)

// These are the limits of one entry. They are far above real use, and bound the memory that a hostile entry can claim.
const (
	MaxFiles     = 1_000_000
	MaxDepth     = 256
	MaxPath      = 4096
	MaxRecord    = 256 << 20 // for Record and Parts, each
	MaxSignature = 1 << 10
	MaxBlob      = 1 << 42

	maxWords = 1 << 20
	maxTags  = 1 << 10
)

func (s Sealed) checkSize() error {
	if len(s.Record) > MaxRecord || len(s.Parts) > MaxRecord || len(s.Signature) > MaxSignature {
		return fmt.Errorf("the entry's description is larger than the limit of %d MiB", MaxRecord>>20)
	}
	return nil
}

// check returns an error if the entry is past a limit, or has a value or a path that no run could have produced.
func (e *Entry) check() error {
	files := 0
	for _, output := range e.Outputs {
		files += len(output.Files) + len(output.Removed)
	}
	if files > MaxFiles || len(e.TraceBlobs) > MaxFiles {
		return fmt.Errorf("the entry has more than the limit of %d files", MaxFiles)
	}
	if len(e.Tags) > maxTags || len(e.Command) > maxWords || len(e.Outputs) > maxWords {
		return fmt.Errorf("the entry has more than the limit of %d tags or %d arguments", maxTags, maxWords)
	}
	sane := !e.Key.IsZero() && e.Duration >= 0 && e.StdinOffset >= 0 && e.StaleAfter >= Never && e.MaxAge >= Never &&
		e.Exit >= 0 && (e.Exit <= 255 || runtime.GOOS == "windows") &&
		saneSize(e.Streams.Stdout) && saneSize(e.Streams.Stderr) && saneSize(e.Streams.Blob.Size)
	e.eachBlob(func(b Blob) { sane = sane && saneSize(b.Size) })
	if !sane {
		return errors.New("the entry holds an impossible size, time or exit code")
	}
	if e.Proof != nil && len(e.Trace) == 0 || e.IsRecord() && (e.Size() > 0 || len(e.Blobs())+len(e.Streams.Inline) > 0) {
		return errors.New("the entry has a proof but no trace, or holds a result that is not proven")
	}
	for _, output := range e.Outputs {
		if err := checkFiles(output.Files); err != nil {
			return err
		}
		for _, path := range output.Removed {
			if err := checkPath(path); err != nil {
				return fmt.Errorf("the entry removes %.200q, which %w", path, err)
			}
		}
	}
	return nil
}

func saneSize(n int64) bool { return n >= 0 && n <= MaxBlob }

// checkFiles checks each file, and that the files are in the order of ComparePaths. In that order, whatever lies below
// a path follows it directly, so comparing neighbours shows whether anything lies below a file or a symlink.
func checkFiles(files []File) error {
	for i := range files {
		f := &files[i]
		if err := checkPath(f.Path); err != nil {
			return fmt.Errorf("the entry names %.200q, which %w", f.Path, err)
		}
		if f.Mode&^fs.ModePerm != 0 {
			return fmt.Errorf("the entry gives %q more than permission bits", f.Path)
		}
		if f.Kind == Symlink && (f.Target == "" || len(f.Target) > MaxPath || strings.IndexByte(f.Target, 0) >= 0) {
			return fmt.Errorf("the entry gives the link %q an impossible target", f.Path)
		}
		if i == 0 {
			continue
		}
		before := &files[i-1]
		if ComparePaths(before.Path, f.Path) >= 0 {
			return fmt.Errorf("the entry names %q twice or out of order", f.Path)
		}
		if before.Kind != Directory && Below(f.Path, before.Path) {
			return fmt.Errorf("the entry names %q below %q, which is not a directory", f.Path, before.Path)
		}
	}
	return nil
}

// checkPath returns an error unless path stays inside its output. The error's text is a clause that follows the path.
func checkPath(path string) error {
	if path == "" {
		return nil
	}
	if len(path) > MaxPath || strings.Count(path, "/") >= MaxDepth {
		return fmt.Errorf("is past the limit of %d bytes or %d levels", MaxPath, MaxDepth)
	}
	safe := strings.IndexByte(path, 0) < 0
	for name := range strings.SplitSeq(path, "/") {
		safe = safe && name != "" && name != "." && name != ".."
	}
	if runtime.GOOS == "windows" {
		safe = safe && filepath.IsLocal(path) && !strings.ContainsAny(path, `\:`)
	}
	if !safe {
		return errors.New("is not a plain path inside its output")
	}
	return nil
}

// Below reports whether path lies strictly below dir. Both have slashes, and "" is the top.
func Below(path, dir string) bool {
	return len(path) > len(dir) && (dir == "" || path[len(dir)] == '/' && path[:len(dir)] == dir)
}

// ComparePaths orders paths as a walk meets them: by name, with each directory directly before its contents.
func ComparePaths(a, b string) int {
	for i := range min(len(a), len(b)) {
		switch {
		case a[i] == b[i]:
		case a[i] == '/':
			return -1
		case b[i] == '/':
			return 1
		default:
			return int(a[i]) - int(b[i])
		}
	}
	return len(a) - len(b)
}

// Package restore puts an entry's files in place, whether they were declared or traced.
//
// It plans what to do about each path, and refuses if that would destroy
// anything. It stages what is new beside its place, and so checks every digest.
// It looks again at what it will replace, and only then publishes.
package restore

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"slices"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
)

// Target is a path, and the state in which a hit leaves it.
type Target struct {
	// File is that state. If its Kind is Removed, nothing is left there.
	*entry.File
	// Path is absolute and clean, with slashes.
	Path string
	// Anchor is the part of Path that the user spelled out. Only there are links followed.
	Anchor string
	// SameAs is the path of the file to which this one is a hard link.
	SameAs string
	// Mtime is the time that the command chose, if it did. Otherwise the clock decides.
	Mtime *int64
	// Seen is what was at Path when the entry was found to hold, if that depended on it.
	Seen *fsys.Info
	// Consumed is content that the run read at Path, and so may destroy.
	Consumed *entry.Blob

	// Named says that a pattern matches this very path. Even if it is right
	// already, it gets the current time and its blob is checked.
	Named bool
	// Traced says that the run was seen to change the path, perhaps where it lay.
	// Such targets get their times in order, and no directory is implied by them.
	Traced bool
	// Amended says that the run only added to the end of Consumed, or changed its attributes.
	Amended bool
	// Disposable says that whatever is at Path may be destroyed.
	Disposable bool
	// InPlace says that the command may work on what is at Path, so only Consumed may be replaced.
	InPlace bool
	// ModeSeen says that a traced run found the path with the mode that it has now.
	ModeSeen bool
	// ModeUnsure says that a directory's mode may be the run's doing, or not.
	ModeUnsure bool
}

// Removed is the Kind of a target that the run removed.
const Removed entry.Kind = 0

// Blobs is the content store. Its methods are called concurrently.
type Blobs interface {
	// Verify fails unless the store has these bytes, undamaged.
	Verify(entry.Blob) error
	// CopyOut makes a new file at path, and fails unless it has the blob's digest.
	CopyOut(b entry.Blob, path string, mode fs.FileMode) error
	// TempPath returns an unused name in dir, which is swept up if this process dies.
	TempPath(dir string) string
}

// ConflictError says that a hit would destroy something, so the command must decide.
type ConflictError struct {
	Path  string
	Cause error
}

func (e *ConflictError) Error() string { return fmt.Sprintf("output %s %v", e.Path, e.Cause) }

// ErrHalfDone means that a restore failed after it had replaced a file that the
// command reads. Running the command now would, say, append to that file twice.
var ErrHalfDone = errors.New("only some of the command's changes were made")

// Restorer restores from one store. It keeps no state, so calls may share it.
type Restorer struct {
	Blobs Blobs
	// Hasher hashes the files that are in the way. Its Workers bounds all work on files.
	Hasher memo.Hasher
	// NewestInput is the mtime that make will compare the outputs with, or zero.
	NewestInput int64
	// Changing, if set, is told of the files that a hit changes, before and after it does.
	Changing func(iter.Seq[*Target])
}

// tries allows for other calls that restore the same outputs, or make the same
// directory, at this moment. Each try finds more of it done.
const tries = 8

// Restore makes each path as its target says, in their order. Traced targets come
// first, and overrule declared ones of the same path. It updates their Seen.
func (r Restorer) Restore(targets []Target) error {
	spent := false
	for try := 1; ; try++ {
		p, err := r.plan(targets)
		if err == nil {
			err = p.carryOut()
			spent = spent || p.spent
		}
		switch raced := errors.Is(err, memo.ErrChanged) || errors.Is(err, fs.ErrNotExist); {
		case raced && try < tries:
		case err != nil && spent:
			return fmt.Errorf("%w: %w", ErrHalfDone, err)
		default:
			return err
		}
	}
}

// Check is Restore without the writing.
func (r Restorer) Check(targets []Target) error {
	p, err := r.plan(targets)
	if err != nil {
		return err
	}
	return p.eachBlob(func(st *step) error { return r.Blobs.Verify(st.Blob) })
}

// CheckConditions looks only at the files that the run left alone, and so needs no blob.
func (r Restorer) CheckConditions(targets []Target) error {
	traced := map[string]bool{}
	_, err := r.plan(slices.DeleteFunc(slices.Clone(targets), func(t Target) bool {
		if t.Traced {
			traced[t.Path] = true
		}
		return !t.Untouched || traced[t.Path]
	}))
	return err
}

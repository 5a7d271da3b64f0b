// Package restore puts an entry's outputs on disk, whether they were declared or traced.
//
// The caller describes each path with a [Target]. A restore then has four phases:
//
//  1. Plan: examine each path, and decide whether to keep, create or remove it. If that would
//     destroy something that the cache can't bring back, stop with a [ConflictError].
//  2. Stage: create each new file under a temporary name next to its path, and check its digest.
//  3. Look again: check that the paths to change are still as the plan found them.
//  4. Publish: rename the staged files to their paths, and then set times and directories' modes.
//
// No output is replaced before the last phase, so an earlier failure leaves the command free to
// run. If another process changes a path meanwhile, the restore starts again with a new plan.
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

// Target is a path, and the state in which a hit leaves it. Its other fields say what the stored
// run did to the path, which decides what a hit may replace. By default a hit replaces a file only
// if the cache holds that file's content, so that no edit is lost. Consumed and Disposable allow
// more, and Seen and InPlace allow less.
type Target struct {
	// File is the state to reach. If its Kind is Removed, the path must end up absent.
	*entry.File
	// Path is absolute and clean, with slashes.
	Path string
	// Anchor is the leading part of Path that the user spelled out. Symbolic links are followed in
	// that part, and never below it.
	Anchor string
	// SameAs, if set, is the path of the file that this target is a hard link to.
	SameAs string
	// Mtime is the modification time that the command set explicitly, if it set any. Otherwise a
	// restored file gets the current time.
	Mtime *int64
	// Seen is the state that Path had when the entry was checked, if the entry depends on Path. If
	// Path has been written since, the hit may be refused.
	Seen *fsys.Info
	// Consumed is the content that the run read at Path before it changed the path. A hit may
	// destroy that content, as the command would.
	Consumed *entry.Blob

	// Named says that an output pattern matches Path itself, and not just a directory above it.
	// Even if the file is already correct, it gets the current time and its blob is verified.
	Named bool
	// Traced says that a trace saw the run change the path, perhaps by writing to the existing
	// file. Traced targets get their times in the order of the targets. A missing parent directory
	// is not created for them unless it is a target too.
	Traced bool
	// Amended says that the run only appended to the consumed file, or changed its attributes.
	Amended bool
	// Edited says that the run wrote into the file where it lay, so the hit must not change it while any process has it open.
	Edited bool
	// Disposable says that whatever is at Path may be destroyed.
	Disposable bool
	// InPlace says that the command may read and rewrite the file at Path. A hit may then replace
	// the file only if its content is Consumed.
	InPlace bool
	// ModeSeen says that the trace recorded the path's mode as an input, so the stored run found
	// the same mode that the path has now.
	ModeSeen bool
	// ModeUnsure says that the entry doesn't record whether the run set this directory's mode. A
	// directory with another mode is then a conflict.
	ModeUnsure bool
}

// Removed is the Kind of a target that the run removed.
const Removed entry.Kind = 0

// Blobs is the content store. Its methods are called concurrently.
type Blobs interface {
	// Verify returns an error if the blob is missing from the store or is damaged.
	Verify(entry.Blob) error
	// CopyOut copies the blob to a new file at path. It returns an error if the bytes don't have
	// the blob's digest.
	CopyOut(b entry.Blob, path string, mode fs.FileMode) error
	// TempPath returns an unused path in dir. If this process dies, a later process removes what
	// was left under that name.
	TempPath(dir string) string
}

// ConflictError says that a hit would destroy something at Path, or can't do there what the command
// did. The call is then a miss, and the command runs.
type ConflictError struct {
	Path  string
	Cause error
}

func (e *ConflictError) Error() string { return fmt.Sprintf("output %s %v", e.Path, e.Cause) }

// ErrHalfDone means that a restore failed after it had replaced a file that the
// command reads. Running the command now would, say, append to that file twice.
var ErrHalfDone = errors.New("only some of the command's changes were made")

// Restorer restores outputs from one store of blobs. It keeps no state between restores, so calls
// may share it.
type Restorer struct {
	Blobs Blobs
	// Hasher hashes the files that exist at the targets' paths. Its Workers also bounds how many
	// files are examined or copied at once.
	Hasher memo.Hasher
	// NewestInput is the mtime of the call's newest input, or zero. Outputs that are already
	// correct get a new time if make would otherwise find them out of date.
	NewestInput int64
	// Changing, if set, is called with the targets that the hit changes, except directories. It is
	// called before they are published, and again when the attempt ends.
	Changing func(iter.Seq[*Target])
}

// maxTries bounds how often a restore starts again. Other calls may be restoring the same outputs,
// or creating the same directory, at the same time. Each try finds more of the work done.
const maxTries = 8

// Restore brings each path to the state that its target describes, in the targets' order. Traced
// targets must come first, and override declared targets with the same path. Restore may change the
// targets' Seen fields.
//
// If the error wraps ErrHalfDone, the command must not be run. After any other error it may be: a
// *ConflictError names the path that prevents the hit, and the rest come from the store, the
// filesystem or a malformed entry.
func (r Restorer) Restore(targets []Target) error {
	replacedInput := false
	for try := 1; ; try++ {
		p, err := r.plan(targets)
		if err == nil {
			err = p.execute()
			replacedInput = replacedInput || p.replacedInput
		}
		retry := errors.Is(err, memo.ErrChanged) || errors.Is(err, fs.ErrNotExist)
		switch {
		case retry && try < maxTries:
		case err != nil && replacedInput:
			return fmt.Errorf("%w: %w", ErrHalfDone, err)
		default:
			return err
		}
	}
}

// Check plans a restore and verifies the blobs that it would read, but writes no output. It returns
// the conflict or the damage that Restore would meet.
func (r Restorer) Check(targets []Target) error {
	p, err := r.plan(targets)
	if err != nil {
		return err
	}
	return p.eachBlob(func(op *pathOp) error { return r.Blobs.Verify(op.Blob) })
}

// CheckConditions checks only the entry's conditions, which are the files that the run found among
// its outputs and left alone. It returns a *ConflictError if any is gone or different. The entry's
// blobs need not be in the store.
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

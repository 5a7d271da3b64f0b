package restore

import (
	"errors"
	"io"
	"os"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// amends reports whether the hit changes the existing file instead of replacing it, so that a
// process that holds the file open loses nothing. The staged file then only supplies the bytes to
// append.
func (op *pathOp) amends() bool {
	now := &op.present
	return op.Amended && op.hasBlob() && op.Consumed != nil && now.Kind == fsys.KindFile && now.OwnLinks() == 1 &&
		now.Size == op.Consumed.Size && (op.Blob == *op.Consumed || op.Blob.Size > now.Size)
}

// amend appends the new bytes to the existing file, if there are any, and sets its mode and time.
func (p *plan) amend(op *pathOp) error {
	if op.Blob.Size > op.present.Size {
		if err := p.appendTail(op); err != nil {
			return err
		}
	}
	if op.present.Mode != op.Mode || op.present.Mode&ownerWrite == 0 {
		if err := os.Chmod(op.Path, op.Mode); err != nil {
			return err
		}
	}
	p.replacedInput, op.Seen = true, nil
	switch {
	case op.Mtime == nil:
		return fsys.Touch(op.Path)
	case *op.Mtime == op.present.Mtime && op.Blob == *op.Consumed:
		return nil
	}
	return fsys.SetTime(op.Path, *op.Mtime)
}

// appendTail appends the part of the staged file that lies beyond the existing file's size. It
// makes a read-only file writable, and leaves it to amend to set the final mode.
func (p *plan) appendTail(op *pathOp) error {
	if err := os.Chmod(op.temp, 0o600); err != nil {
		return op.withOutputPath(err)
	}
	whole, err := os.Open(op.temp)
	if err != nil {
		return op.withOutputPath(err)
	}
	defer whole.Close()
	if op.present.Mode&ownerWrite == 0 { // the stored run made the file writable, or ran as root
		if err := os.Chmod(op.Path, op.present.Mode|ownerWrite); err != nil {
			return err
		}
	}
	file, err := os.OpenFile(op.Path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	added, err := io.Copy(file, io.NewSectionReader(whole, op.present.Size, op.Blob.Size-op.present.Size))
	p.replacedInput = p.replacedInput || added > 0
	return errors.Join(err, file.Close())
}

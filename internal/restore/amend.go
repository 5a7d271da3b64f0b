package restore

import (
	"errors"
	"io"
	"os"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// amends reports whether the file is changed where it lies, so that a process
// which holds it open loses nothing. What is staged is then only a source of bytes.
func (st *step) amends() bool {
	now := &st.present
	return st.Amended && st.hasBlob() && st.Consumed != nil && now.Kind == fsys.KindFile && now.OwnLinks() == 1 &&
		now.Size == st.Consumed.Size && (st.Blob == *st.Consumed || st.Blob.Size > now.Size)
}

func (p *plan) amend(st *step) error {
	if st.Blob.Size > st.present.Size {
		if err := p.appendTail(st); err != nil {
			return err
		}
	}
	if st.present.Mode != st.Mode || st.present.Mode&ownerWrite == 0 {
		if err := os.Chmod(st.Path, st.Mode); err != nil {
			return err
		}
	}
	p.spent, st.Seen = true, nil
	switch {
	case st.Mtime == nil:
		return fsys.Touch(st.Path)
	case *st.Mtime == st.present.Mtime && st.Blob == *st.Consumed:
		return nil
	}
	return fsys.SetTime(st.Path, *st.Mtime)
}

func (p *plan) appendTail(st *step) error {
	if err := os.Chmod(st.temp, 0o600); err != nil {
		return st.blame(err)
	}
	whole, err := os.Open(st.temp)
	if err != nil {
		return st.blame(err)
	}
	defer whole.Close()
	if st.present.Mode&ownerWrite == 0 { // the run made it writable, or was root's
		if err := os.Chmod(st.Path, st.present.Mode|ownerWrite); err != nil {
			return err
		}
	}
	file, err := os.OpenFile(st.Path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	added, err := io.Copy(file, io.NewSectionReader(whole, st.present.Size, st.Blob.Size-st.present.Size))
	p.spent = p.spent || added > 0
	return errors.Join(err, file.Close())
}

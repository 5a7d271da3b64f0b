package artifacts

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
)

// PutFile stores the content of a regular file, and returns its stamp too.
func (batch *Batch) PutFile(path string) (entry.Blob, fsys.Stamp, error) {
	src, info, err := fsys.Open(path)
	if err != nil {
		return entry.Blob{}, fsys.Stamp{}, err
	}
	defer src.Close()
	b := entry.Blob{Size: info.Size}
	if b.Size <= digest.PieceSize {
		buf := digest.GetPiece()
		defer buf.Release()
		if _, err = src.ReadAt(buf[:b.Size], 0); err == nil {
			b.Digest = digest.Of(buf[:b.Size])
			err = batch.putSmall(b, buf[:b.Size])
		}
	} else {
		b.Digest, err = batch.putLarge(src, info.Stamp)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, digest.ErrShort) || errors.Is(err, memo.ErrChanged) {
		err = fmt.Errorf("%s %w", path, memo.ErrChanged)
	}
	return b, info.Stamp, err
}

// putSmall writes straight to the blob's own name, which spares a rename for each file of a tree.
func (batch *Batch) putSmall(b entry.Blob, content []byte) error {
	if _, err := batch.store.workspace(); err != nil {
		return err
	}
	batch.hold(b.Digest)
	path := batch.store.Path(b.Digest)
	err := inShard(path, func() error { return writeNew(path, content) })
	if err == nil {
		batch.noteAdded(b.Digest)
	}
	if !errors.Is(err, fs.ErrExist) {
		return err
	}
	if batch.Has(b) {
		return nil
	}
	return batch.putThrough(b, func(temp string) error { return writeNew(temp, content) })
}

// putLarge hashes a file as it copies it. Hashing is the larger part of the work,
// so a copy that proves needless costs less than a second reading would.
func (batch *Batch) putLarge(src fsys.File, stamp fsys.Stamp) (digest.Digest, error) {
	w, err := batch.store.workspace()
	if err != nil {
		return digest.Digest{}, err
	}
	b, temp := entry.Blob{Size: stamp.Size}, w.newPath()
	err = duplicate(src, b.Size, temp, fileMode, func(f fsys.File, visit digest.Visitor) (err error) {
		if b.Digest, err = digest.Read(f, b.Size, visit); err != nil {
			return err
		}
		after, err := src.Stat()
		if err == nil && after.Stamp != stamp {
			err = memo.ErrChanged
		}
		return err
	})
	if err != nil {
		return b.Digest, err
	}
	if batch.Has(b) {
		return b.Digest, os.Remove(temp)
	}
	return b.Digest, batch.publish(temp, b)
}

// ErrMismatch says that content is not what its digest names.
var ErrMismatch = errors.New("its content doesn't match its digest")

// Put stores the next b.Size bytes of r, which nobody need trust: they are
// refused unless they match b's digest.
func (batch *Batch) Put(b entry.Blob, r io.Reader) error {
	mismatch := func() error { return fmt.Errorf("blob %s: %w", b.Digest, ErrMismatch) }
	buf := digest.GetPiece()
	defer buf.Release()
	if b.Size <= digest.PieceSize {
		if _, err := io.ReadFull(r, buf[:b.Size]); err != nil {
			return err
		}
		if digest.Of(buf[:b.Size]) != b.Digest {
			return mismatch()
		}
		return batch.putSmall(b, buf[:b.Size])
	}
	return batch.putThrough(b, func(temp string) error {
		f, err := fsys.Create(temp, fileMode)
		if err != nil {
			return err
		}
		h := digest.NewHasher()
		n, err := io.CopyBuffer(io.MultiWriter(io.NewOffsetWriter(fsys.Sparse{File: f, Size: b.Size}, 0), h), io.LimitReader(r, b.Size), buf[:])
		switch err = errors.Join(err, f.Close()); {
		case err != nil:
			return err
		case n < b.Size:
			return io.ErrUnexpectedEOF
		case h.Sum() != b.Digest:
			return mismatch()
		}
		return nil
	})
}

// putThrough has write make a temporary file, which then replaces whatever is at b's name.
func (batch *Batch) putThrough(b entry.Blob, write func(temp string) error) error {
	w, err := batch.store.workspace()
	if err != nil {
		return err
	}
	temp := w.newPath()
	if err := write(temp); err != nil {
		_ = os.Remove(temp)
		return err
	}
	return batch.publish(temp, b)
}

// publish moves a temporary file to b's name, or else removes it.
func (batch *Batch) publish(temp string, b entry.Blob) error {
	batch.hold(b.Digest)
	path := batch.store.Path(b.Digest)
	move := func() error { return os.Rename(temp, path) }
	// Another may be writing the same blob, and Windows replaces no file that is open.
	if err := inShard(path, func() error { return fsys.Patiently(move) }); err != nil {
		_ = os.Remove(temp)
		return err
	}
	batch.noteAdded(b.Digest)
	return nil
}

// inShard makes path's directory if create finds it missing. A sweep may remove an empty one at any time.
func inShard(path string, create func() error) error {
	err := create()
	for try := 0; errors.Is(err, fs.ErrNotExist) && try < 3; try++ {
		if err = os.MkdirAll(fsys.Parent(path), dirMode); err == nil {
			err = create()
		}
	}
	return err
}

func writeNew(path string, content []byte) error {
	f, err := fsys.Create(path, fileMode)
	if err != nil {
		return err
	}
	err = fsys.Sparse{File: f, Size: int64(len(content))}.Put(0, content)
	if err = errors.Join(err, f.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}

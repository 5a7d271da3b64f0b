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

// PutFile stores the content of the regular file at path. It returns the blob, and the stamp that the file had when it
// was opened. The error matches memo.ErrChanged if the file was seen to change while it was read.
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

// putSmall writes content straight to the blob's own path, which spares a rename for each file of a tree. If a file is
// there already, it is kept if it is sound and otherwise replaced.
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

// putLarge stores a file, and returns its digest. It hashes the file while it copies it, before it can know whether the
// store has that blob. Hashing is the larger part of the work, so a needless copy costs less than a second reading
// would.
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

// ErrMismatch means that some content does not match its digest.
var ErrMismatch = errors.New("its content doesn't match its digest")

// Put stores the next b.Size bytes of r as the blob b. r needn't be trusted: if the bytes don't match b's digest,
// nothing is stored and the error matches ErrMismatch.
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
		err = errors.Join(err, f.Close())
		switch {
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

// putThrough calls write to make a temporary file, which then replaces whatever is at b's path.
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

// publish renames a temporary file to b's path. If that fails, it removes the temporary file.
func (batch *Batch) publish(temp string, b entry.Blob) error {
	batch.hold(b.Digest)
	path := batch.store.Path(b.Digest)
	move := func() error { return os.Rename(temp, path) }
	// Another process may be writing the same blob, and Windows can't replace a file that is open.
	if err := inShard(path, func() error { return fsys.Patiently(move) }); err != nil {
		_ = os.Remove(temp)
		return err
	}
	batch.noteAdded(b.Digest)
	return nil
}

// inShard calls create, which makes the blob's file at path. If the file's directory is missing, inShard makes it and
// tries again, up to three times, because a sweep may remove an empty directory at any moment.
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

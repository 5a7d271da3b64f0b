package artifacts

import (
	"cmp"
	"encoding/binary"
	"errors"
	"os"

	"github.com/cachier-cli/cachier/internal/entry"
)

// A run's output is kept as a series of records. Each is a varint and then that record's bytes. The varint is twice the
// number of bytes, plus one for stderr. Adjacent writes to one stream are joined, and cut at maxRecord bytes, so equal
// output gives equal blobs.
const maxRecord = 128 << 10

// Stream is stdout or stderr, by its descriptor.
type Stream uint8

// The streams.
const (
	Stdout Stream = 1
	Stderr Stream = 2
)

// ErrTooLarge means that a result is past the size limit for one entry.
var ErrTooLarge = errors.New("the result is larger than the limit")

// Recorder keeps a run's stdout and stderr, in memory while they are small and then in a temporary file. After an error
// it discards what it is given, so that the command is not disturbed, and Finish returns that error. The caller must
// call Close in the end.
type Recorder struct {
	store         *Store
	inline, limit int64
	reserve       func(int64) error

	streams entry.Streams
	stream  Stream
	pending []byte // the next record's bytes
	records []byte // not yet in the file

	writer    *pieceWriter
	reserved  int64
	published bool // PutStreams has been called before.
	err       error
}

// reserveStep is the most room that a Recorder reserves ahead of its need.
const reserveStep = 2 << 20

// Record starts a recording. If its records come to at most inline bytes, they are kept in the entry and need no blob.
// More than limit bytes of output give ErrTooLarge. reserve is called before the file grows, and an error from it ends
// the recording.
func (s *Store) Record(inline, limit int64, reserve func(bytes int64) error) *Recorder {
	return &Recorder{store: s, inline: inline, limit: limit, reserve: reserve}
}

// Write adds output.
func (r *Recorder) Write(stream Stream, p []byte) {
	if stream == Stderr {
		r.streams.Stderr += int64(len(p))
	} else {
		r.streams.Stdout += int64(len(p))
	}
	if r.streams.Stdout+r.streams.Stderr > r.limit {
		r.fail(ErrTooLarge)
	}
	for len(p) > 0 && r.err == nil {
		if stream != r.stream || len(r.pending) == maxRecord {
			r.endRecord()
			r.stream = stream
			continue
		}
		n := min(len(p), maxRecord-len(r.pending))
		if n == maxRecord {
			r.add(p[:n])
		} else {
			r.pending = append(r.pending, p[:n]...)
		}
		p = p[n:]
	}
}

func (r *Recorder) endRecord() {
	if len(r.pending) > 0 {
		r.add(r.pending)
		r.pending = r.pending[:0]
	}
}

// add makes a record of p.
func (r *Recorder) add(p []byte) {
	r.records = binary.AppendUvarint(r.records, uint64(len(p))<<1|uint64(r.stream-Stdout))
	if r.writer != nil || int64(len(r.records)+len(p)) > max(r.inline, maxRecord) {
		r.fail(r.spill(p))
	} else {
		r.records = append(r.records, p...)
	}
}

// spill writes the buffered records to the file, followed by the bytes in more. It creates the file at the first call.
func (r *Recorder) spill(more []byte) error {
	r.streams.Blob.Size += int64(len(r.records) + len(more))
	if r.streams.Blob.Size > r.reserved {
		// Small output reserves just what it needs. Large output reserves ahead, so that reserve is called less often.
		step := max(r.streams.Blob.Size-r.reserved, min(r.reserved, reserveStep))
		if err := r.reserve(step); err != nil {
			return err
		}
		r.reserved += step
	}
	if r.writer == nil {
		file, err := r.store.TempFile()
		if err != nil {
			return err
		}
		r.writer = newPieceWriter(file)
	}
	err := cmp.Or(r.writer.write(r.records), r.writer.write(more))
	r.records = r.records[:0]
	return err
}

// fail ends the recording if err is not nil. It removes the file at once, because the command may need the space.
func (r *Recorder) fail(err error) {
	if err != nil && r.err == nil {
		r.err = err
		r.Close()
	}
}

// Finish ends the recording, and returns the streams for the entry. Batch.PutStreams must then store their blob, if
// they have one. An error means that the output was too large or could not be written.
func (r *Recorder) Finish() (entry.Streams, error) {
	if r.err == nil {
		r.endRecord()
	}
	switch {
	case r.err != nil:
	case r.writer == nil && int64(len(r.records)) <= r.inline:
		r.streams.Inline = r.records
	default:
		r.fail(r.spill(nil))
		if r.err == nil {
			r.fail(r.writer.close())
		}
		if r.err == nil {
			r.streams.Blob.Digest = r.writer.hasher.Sum()
		}
	}
	return r.streams, r.err
}

// PutStreams stores the blob of a finished recording, if it has one. Where the filesystem has hard links, it may be
// called again if a sweep has removed the blob meanwhile.
func (batch *Batch) PutStreams(r *Recorder) error {
	if !r.streams.InBlob() {
		return nil
	}
	if r.published && batch.Has(r.streams.Blob) {
		return nil
	}
	r.published = true
	return batch.putThrough(r.streams.Blob, func(temp string) error {
		if os.Link(r.writer.file.Name(), temp) == nil {
			return nil
		}
		return os.Rename(r.writer.file.Name(), temp) // Without hard links, there can be no second try.
	})
}

// Close removes the recording's own file.
func (r *Recorder) Close() {
	if r.writer != nil {
		_ = r.writer.close()
		_ = os.Remove(r.writer.file.Name())
		r.writer = nil
	}
}

func (s Stream) String() string {
	if s == Stderr {
		return "stderr"
	}
	return "stdout"
}

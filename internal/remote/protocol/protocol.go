// Package protocol defines the messages that cachier and a remote's helper program exchange over
// the helper's stdin and stdout. docs/remote-protocol.md specifies them.
//
// Each message is a [Frame]. cachier numbers its requests and sends several without waiting. The
// helper may reply in any order, and each reply repeats its request's number. The first request
// opens the remote, and the others read and write named values.
package protocol

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
)

const (
	// Version is the argument of the first request.
	Version = "1"
	// MaxBody bounds a frame's body, and so a stored value. It is nginx's default
	// limit on a request, the lowest of any service: MySQL 5.7 takes 4 MiB,
	// MariaDB and MongoDB 16, Redis 512.
	MaxBody = 1 << 20
	// MaxName bounds a value's name. S3 allows 1024 bytes, and a MySQL index 767.
	MaxName = 255
)

// A Word says what a frame is.
type Word string

// Requests.
const (
	Open   Word = "open"
	Get    Word = "get"
	Has    Word = "has"
	Put    Word = "put"
	Delete Word = "delete"
	List   Word = "list"
	Swap   Word = "swap"
)

// Replies. Each request gets exactly one, after any number of More frames.
const (
	OK          Word = "ok"
	No          Word = "no"
	Unsupported Word = "unsupported"
	Failed      Word = "error"
	More        Word = "more"
	// Moved answers no request. Its argument counts the bytes that crossed the
	// network since the last one, which tells a slow transfer from a stalled one.
	Moved Word = "moved"
)

// A Frame is one request or reply: the line "ID WORD ARG LENGTH", then LENGTH bytes.
type Frame struct {
	ID   uint64
	Word Word
	Arg  string // "-" on the wire if empty
	Body []byte
}

// Write writes f to w and flushes it.
func Write(w *bufio.Writer, f Frame) error {
	if f.Arg == "" {
		f.Arg = "-"
	}
	// A bufio.Writer keeps its first error for Flush.
	_, _ = fmt.Fprintf(w, "%d %s %s %d\n", f.ID, f.Word, f.Arg, len(f.Body))
	_, _ = w.Write(f.Body)
	return w.Flush()
}

// Read reads one frame. It returns io.EOF if the input ends between frames, and io.ErrUnexpectedEOF
// if it ends inside a frame. After any error, no more frames can be read.
func Read(r *bufio.Reader) (Frame, error) {
	line, err := r.ReadSlice('\n')
	if errors.Is(err, io.EOF) && len(line) > 0 {
		err = io.ErrUnexpectedEOF
	}
	if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
		return Frame{}, err
	}
	fields := strings.Fields(string(line))
	if err != nil || len(fields) != 4 {
		return Frame{}, fmt.Errorf("malformed frame %.40q", line)
	}
	id, idErr := strconv.ParseUint(fields[0], 10, 64)
	length, lengthErr := strconv.ParseUint(fields[3], 10, 64)
	if idErr != nil || lengthErr != nil {
		return Frame{}, fmt.Errorf("malformed frame %.40q", line)
	}
	if length > MaxBody {
		return Frame{}, fmt.Errorf("frame of %d bytes is over the limit of %d", length, MaxBody)
	}
	f := Frame{ID: id, Word: Word(fields[1]), Arg: fields[2], Body: make([]byte, length)}
	if f.Arg == "-" {
		f.Arg = ""
	}
	if _, err := io.ReadFull(r, f.Body); err != nil {
		return Frame{}, io.ErrUnexpectedEOF
	}
	return f, nil
}

// ValidName reports whether name may name a value. A valid name needs no escaping in a URL, a
// pattern or a path, and can't lead out of a directory.
func ValidName(name string) bool {
	if len(name) > MaxName {
		return false
	}
	for segment := range strings.SplitSeq(name, "/") {
		if segment == "" || segment[0] == '.' || strings.ContainsFunc(segment, invalidInName) {
			return false
		}
	}
	return true
}

func invalidInName(r rune) bool {
	letter := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
	digit := '0' <= r && r <= '9'
	return !letter && !digit && !strings.ContainsRune("._-:", r)
}

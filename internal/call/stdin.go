package call

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/keying"
)

// Stdin is a call's standard input, and what it means for the key. Until it has been examined, the embedded
// Stdin is nil, and the command gets the caller's own.
type Stdin struct {
	*proc.Stdin
	// Keyed says that the content is in the key.
	Keyed bool
	// Relayed says that this process must live on to pass stdin to the command.
	Relayed bool

	content memo.File
	// spool holds what --stdin has read.
	spool cache.Spool
}

// Close removes what --stdin has kept.
func (in Stdin) Close() { in.spool.Close() }

// StdinCure is the hint for a command that reads a stdin that is not in the key.
const StdinCure = "use --stdin to key on it, or -n to give the command none"

// readStdin finds out what stdin means for the key. With --stdin, that is for readAll to say.
func readStdin(c *cache.Cache, call Call, readAll func(*cache.Cache, *os.File) (Stdin, error)) (in Stdin, err error) {
	switch {
	case call.Options.NoStdin:
		return Stdin{Stdin: proc.NullStdin()}, nil
	case call.Options.Stdin:
		return readAll(c, call.Streams.In)
	}
	in.Stdin = proc.InheritStdin(call.Streams.In)
	in.Keyed = in.Kind() == proc.StdinFile
	if in.Keyed {
		defer c.Report.Busy("hashing")()
		if in.content, err = c.Hasher().SumOpen(fsys.Borrow(in.File())); err != nil {
			return in, fmt.Errorf("reading standard input: %w", err)
		}
	}
	if !in.Watchable() && in.Waiting() {
		return in, hint.Errorf(StdinCure, "standard input has bytes waiting, and can't be watched")
	}
	return in, nil
}

func hashStdin(_ *cache.Cache, from *os.File) (Stdin, error) {
	sum, _, err := digest.ReadAll(from)
	return Stdin{Stdin: proc.NullStdin(), Keyed: true, content: memo.File{Digest: sum}}, err
}

// spoolStdin is hashStdin that keeps the bytes for the command.
func spoolStdin(c *cache.Cache, from *os.File) (Stdin, error) {
	spool, err := c.NewSpool()
	if err != nil {
		return Stdin{}, fmt.Errorf("keeping standard input: %w", err)
	}
	buf, h := digest.GetPiece(), digest.NewHasher()
	for {
		n, err := from.Read(buf[:])
		if errors.Is(err, io.EOF) {
			buf.Release()
			return Stdin{Stdin: proc.FileStdin(spool.File), Keyed: true, content: memo.File{Digest: h.Sum()}, spool: spool}, nil
		}
		if err != nil {
			return Stdin{spool: spool}, Usagef("", "reading standard input: %v", err)
		}
		_, _ = h.Write(buf[:n])
		if written, err := spool.Write(buf[:n]); err != nil {
			in, lost := relay(spool, io.MultiReader(bytes.NewReader(buf[written:n]), from))
			return in, errors.Join(fmt.Errorf("keeping standard input: %w", err), lost)
		}
	}
}

// relay gives the command all of stdin after the spool has failed: what is in it, and the rest.
func relay(spool cache.Spool, rest io.Reader) (Stdin, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return Stdin{spool: spool}, Usagef("", "passing on standard input: %v", err)
	}
	go func() {
		_, _ = io.Copy(w, io.MultiReader(io.NewSectionReader(spool, 0, math.MaxInt64), rest))
		_ = w.Close()
	}()
	return Stdin{Stdin: proc.PipeStdin(r), spool: spool, Relayed: true}, nil
}

func (in Stdin) parts() []keying.Part {
	if !in.Keyed {
		return nil
	}
	return []keying.Part{{Kind: keying.Stdin, Digest: in.content.Digest}}
}

// Live reports whether bytes may yet arrive on stdin, which the key can't hold.
func (in Stdin) Live() bool { return in.Kind() == proc.StdinLive }

// Inherited reports whether stdin is a file in the key that the caller has open too.
func (in Stdin) Inherited() bool { return in.Kind() == proc.StdinFile && in.spool.File == nil }

// ReopenedBy reports whether a command names its stdin by path. A part-read
// file that is opened again has an offset of its own, which can't be checked.
func (in Stdin) ReopenedBy(args []string) bool {
	return in.Live() && in.PipeID() == 0 && slices.ContainsFunc(args, func(arg string) bool {
		return strings.Contains(arg, "/dev/stdin") || strings.Contains(arg, "/fd/0")
	})
}

func (in Stdin) recheck() error {
	if !in.Inherited() {
		return nil
	}
	file := fsys.Borrow(in.File())
	info, err := file.Stat()
	same := err == nil && info.Stamp == in.content.Stamp
	if same && !in.content.Settled {
		now, err := memo.Hasher{}.SumOpen(file)
		same = err == nil && now.Digest == in.content.Digest
	}
	if !same {
		return errors.New("the file on standard input changed during the run")
	}
	return nil
}

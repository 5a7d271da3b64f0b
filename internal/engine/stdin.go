package engine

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

// stdin is a call's standard input. Until it is read, Stdin is nil: the caller's, unwatched.
type stdin struct {
	*proc.Stdin
	// keyed says that content is in the key.
	keyed   bool
	content memo.File
	// spool holds what --stdin read.
	spool cache.Spool
	// relayed says that this process must live on to pass stdin to the command.
	relayed bool
}

const stdinCure = "use --stdin to key on it, or -n to give the command none"

// readStdin finds out what stdin means for the key. With --stdin, that is for readAll to say.
func (e *Engine) readStdin(call Call, readAll func(*os.File) (stdin, error)) (in stdin, err error) {
	switch {
	case call.Options.NoStdin:
		return stdin{Stdin: proc.NullStdin()}, nil
	case call.Options.Stdin:
		return readAll(call.Streams.In)
	}
	in.Stdin = proc.InheritStdin(call.Streams.In)
	if in.keyed = in.Kind() == proc.StdinFile; in.keyed {
		defer e.report.Busy("hashing")()
		if in.content, err = e.cache.Hasher().SumOpen(fsys.Borrow(in.File())); err != nil {
			return in, fmt.Errorf("reading standard input: %w", err)
		}
	}
	if !in.Watchable() && in.Waiting() {
		return in, hint.Errorf(stdinCure, "standard input has bytes waiting, and can't be watched")
	}
	return in, nil
}

func hashStdin(from *os.File) (stdin, error) {
	sum, _, err := digest.ReadAll(from)
	return stdin{Stdin: proc.NullStdin(), keyed: true, content: memo.File{Digest: sum}}, err
}

// spoolStdin is hashStdin that keeps the bytes for the command.
func (e *Engine) spoolStdin(from *os.File) (stdin, error) {
	spool, err := e.cache.NewSpool()
	if err != nil {
		return stdin{}, fmt.Errorf("keeping standard input: %w", err)
	}
	buf, h := digest.GetPiece(), digest.NewHasher()
	for {
		n, err := from.Read(buf[:])
		if errors.Is(err, io.EOF) {
			buf.Release()
			return stdin{Stdin: proc.FileStdin(spool.File), keyed: true, content: memo.File{Digest: h.Sum()}, spool: spool}, nil
		}
		if err != nil {
			return stdin{spool: spool}, usage("", "reading standard input: %v", err)
		}
		_, _ = h.Write(buf[:n])
		if written, err := spool.Write(buf[:n]); err != nil {
			in, lost := relay(spool, io.MultiReader(bytes.NewReader(buf[written:n]), from))
			return in, errors.Join(fmt.Errorf("keeping standard input: %w", err), lost)
		}
	}
}

// relay gives the command all of stdin after the spool has failed: what is in it, and the rest.
func relay(spool cache.Spool, rest io.Reader) (stdin, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return stdin{spool: spool}, usage("", "passing on standard input: %v", err)
	}
	go func() {
		_, _ = io.Copy(w, io.MultiReader(io.NewSectionReader(spool, 0, math.MaxInt64), rest))
		_ = w.Close()
	}()
	return stdin{Stdin: proc.PipeStdin(r), spool: spool, relayed: true}, nil
}

func (in stdin) parts() []keying.Part {
	if !in.keyed {
		return nil
	}
	return []keying.Part{{Kind: keying.Stdin, Digest: in.content.Digest}}
}

func (in stdin) live() bool { return in.Kind() == proc.StdinLive }

// inherited reports whether stdin is a file in the key that the caller has open too.
func (in stdin) inherited() bool { return in.Kind() == proc.StdinFile && in.spool.File == nil }

// reopenedBy reports whether a command names its stdin by path. A part-read
// file that is opened again has an offset of its own, which we can't watch.
func (in stdin) reopenedBy(args []string) bool {
	return in.live() && in.PipeID() == 0 && slices.ContainsFunc(args, func(arg string) bool {
		return strings.Contains(arg, "/dev/stdin") || strings.Contains(arg, "/fd/0")
	})
}

func (in stdin) recheck() error {
	if !in.inherited() {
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

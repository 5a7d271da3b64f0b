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

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/keying"
)

// input is a call's stdin. Until it is read, Stdin is nil: ours, unwatched.
type input struct {
	*proc.Stdin
	// keyed says that content is in the key.
	keyed   bool
	content memo.File
	// spool holds what --stdin read.
	spool *os.File
	// relayed says that this process must live on to pass stdin to the command.
	relayed bool
}

var errStdinTaken = hint.With(errors.New("the command read its standard input, which is not in the key"),
	"use --stdin to key on it, or -n to give the command none")

// readStdin finds out what stdin means for the key. forRun keeps what --stdin reads, for the command.
func (c *call) readStdin(forRun bool) (err error) {
	in := &c.input
	switch {
	case in.Stdin != nil:
		return nil
	case c.settings.Stdin && forRun:
		return c.spoolStdin()
	case c.settings.Stdin:
		in.Stdin, in.keyed = proc.NullStdin(), true
		in.content.Digest, _, err = digest.ReadAll(os.Stdin)
		return err
	}
	in.Stdin = proc.InheritStdin()
	if in.keyed = in.Kind() == proc.StdinFile; in.keyed {
		if in.content, err = c.hasher().SumOpen(fsys.Borrow(in.File())); err != nil {
			return fmt.Errorf("reading standard input: %w", err)
		}
	}
	if !in.Watchable() && in.Waiting() {
		return hint.With(errors.New("standard input has bytes waiting, and can't be watched"), "use --stdin to key on it, or -n to give the command none")
	}
	return nil
}

// newSpool returns a file that goes when it is closed, even by exec, where the system allows.
func (e *Engine) newSpool() (*os.File, error) {
	f, err := e.blobs.TempFile()
	if err == nil {
		_ = os.Remove(f.Name())
	}
	return f, err
}

func closeSpool(f *os.File) {
	if f != nil {
		_ = f.Close()
		_ = os.Remove(f.Name())
	}
}

func (c *call) spoolStdin() (err error) {
	in := &c.input
	if in.spool, err = c.newSpool(); err != nil {
		return fmt.Errorf("keeping standard input: %w", err)
	}
	buf := digest.GetPiece()
	h := digest.NewHasher()
	for {
		n, err := os.Stdin.Read(buf[:])
		if errors.Is(err, io.EOF) {
			buf.Release()
			in.Stdin, in.keyed, in.content.Digest = proc.FileStdin(in.spool), true, h.Sum()
			return nil
		}
		if err != nil {
			return usage("", "reading standard input: %v", err)
		}
		_, _ = h.Write(buf[:n])
		if written, err := in.spool.Write(buf[:n]); err != nil {
			return errors.Join(fmt.Errorf("keeping standard input: %w", err), in.relay(buf[written:n]))
		}
	}
}

// relay gives the command all of stdin after the spool has failed: what is in it, what didn't fit, and the rest.
func (in *input) relay(unwritten []byte) error {
	r, w, err := os.Pipe()
	if err != nil {
		return usage("", "passing on standard input: %v", err)
	}
	in.Stdin, in.relayed = proc.PipeStdin(r), true
	go func() {
		_, _ = io.Copy(w, io.MultiReader(io.NewSectionReader(in.spool, 0, math.MaxInt64), bytes.NewReader(unwritten), os.Stdin))
		_ = w.Close()
	}()
	return nil
}

func (in *input) parts() []keying.Part {
	if !in.keyed {
		return nil
	}
	return []keying.Part{{Kind: keying.Stdin, Digest: in.content.Digest}}
}

func (in *input) live() bool { return in.Kind() == proc.StdinLive }

// inherited reports whether stdin is a file in the key that the caller has open too.
func (in *input) inherited() bool { return in.Kind() == proc.StdinFile && in.spool == nil }

// reopensStdin reports whether the command names its stdin by path. A part-read
// file that is opened again has an offset of its own, which we can't watch.
func (c *call) reopensStdin() bool {
	return c.input.live() && c.input.PipeID() == 0 && slices.ContainsFunc(c.args, func(arg string) bool {
		return strings.Contains(arg, "/dev/stdin") || strings.Contains(arg, "/fd/0")
	})
}

func (in *input) recheck() error {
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

func (in *input) close() { closeSpool(in.spool) }

//go:build linux && (amd64 || arm64)

package tracer

import (
	"cmp"
	"errors"
	"io"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/steps/choice"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/wire"
)

// cachier and its tracer talk over Unix sockets, which can also carry descriptors. Each message is a frame: its length
// in frameHeader bytes, and then its body.
const frameHeader = 4

func frame(body []byte) []byte {
	return append(order.AppendUint32(nil, uint32(len(body))), body...)
}

func readFrame(r io.Reader) ([]byte, error) {
	header := make([]byte, frameHeader)
	if _, err := io.ReadFull(r, header); err != nil {
		return nil, err
	}
	body := make([]byte, order.Uint32(header))
	_, err := io.ReadFull(r, body)
	return body, err
}

func (o Options) encode() []byte {
	var w wire.Writer
	w.Bool(o.AllowSockets)
	w.Text(o.ChangeLog)
	w.Bytes(o.View.Encode())
	return w.Buf
}

func decodeOptions(p []byte) (o Options, err error) {
	r := wire.NewReader(p)
	o.AllowSockets, o.ChangeLog = r.Bool(), r.Text()
	o.View, err = trace.DecodeView(r.Bytes())
	return o, cmp.Or(err, r.Err())
}

// maxPassed is the most descriptors that the kernel lets one message carry.
const maxPassed = 253

// receive reads one byte from a socket, and returns the descriptors and the sender's process id that came with it. The
// error is io.EOF if the peer has closed the socket, and EMFILE if this process had no room for the descriptors.
func receive(socket, flags int) (fds []int, sender int, err error) {
	extra := make([]byte, unix.CmsgSpace(4*maxPassed)+unix.CmsgSpace(unix.SizeofUcred))
	var n, length, got int
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		n, length, got, _, err = unix.Recvmsg(socket, make([]byte, 1), extra, flags|unix.MSG_CMSG_CLOEXEC)
	}
	if err != nil || n == 0 {
		return nil, 0, cmp.Or(err, io.EOF)
	}
	messages, _ := unix.ParseSocketControlMessage(extra[:length])
	for i := range messages {
		if rights, err := unix.ParseUnixRights(&messages[i]); err == nil {
			fds = append(fds, rights...)
		} else if from, err := unix.ParseUnixCredentials(&messages[i]); err == nil {
			sender = int(from.Pid)
		}
	}
	if got&unix.MSG_CTRUNC != 0 {
		closeAll(fds...)
		return nil, sender, unix.EMFILE
	}
	return fds, sender, nil
}

// A verdict is cachier's decision on what the tracer does with a step. It is the first byte of a frame, and its
// arguments follow.
type verdict uint8

const (
	runPlainly  verdict = iota // Let the process run untraced.
	exitAtOnce                 // Make it exit. The arguments are a code, and a signal that kills it unless zero.
	runAsDriver                // Follow it. The arguments are those of Control.Drive.
	runTraced                  // Record it. The arguments are the paths of its new standard streams, and the Options.
	letGo                      // After runTraced, let its parent see that it has ended.
	outputLost                 // Its output may be incomplete, so its parent must not take it for a success.
)

// with returns the verdict's frame. more, which may be nil, writes the arguments.
func (v verdict) with(more func(*wire.Writer)) []byte {
	w := wire.Writer{Buf: []byte{byte(v)}}
	if more != nil {
		more(&w)
	}
	return frame(w.Buf)
}

// readVerdict waits for cachier's next verdict, and returns it with a reader of its arguments. If cachier has closed
// the socket with the tracer's last message unread, which the kernel reports as a reset, it returns ifUnread. If
// cachier has gone in any other way, it returns outputLost.
func readVerdict(from io.Reader, ifUnread verdict) (verdict, *wire.Reader) {
	body, err := readFrame(from)
	if errors.Is(err, unix.ECONNRESET) {
		return ifUnread, nil
	} else if err != nil || len(body) == 0 {
		return outputLost, nil
	}
	return verdict(body[0]), wire.NewReader(body[1:])
}

const maxWords = 1 << 24

// startedStep is what the tracer tells cachier of a step.
type startedStep struct {
	Program
	numbers []int // the process's own numbers for the descriptors that came with the message
}

func (s *startedStep) encode() []byte {
	var w wire.Writer
	w.Text(s.Path)
	w.Texts(s.Args)
	w.Text(s.Dir)
	w.Texts(s.Env)
	w.Int(int64(s.Umask))
	w.Uint(uint64(s.Class))
	w.Int(int64(s.Processors))
	w.Text(s.Executable)
	w.Texts(s.ExecutableArgs)
	w.Count(len(s.numbers))
	for _, fd := range s.numbers {
		w.Int(int64(fd))
	}
	return w.Buf
}

func decodeStep(p []byte) (s startedStep, err error) {
	r := wire.NewReader(p)
	s.Program = Program{Path: r.Text(), Args: r.Texts(maxWords), Dir: r.Text(), Env: r.Texts(maxWords), Umask: int(r.Int())}
	s.Class, s.Processors, s.Executable, s.ExecutableArgs = choice.Class(r.Uint()), int(r.Int()), r.Text(), r.Texts(maxWords)
	for range r.Count(maxPassed, 1) {
		s.numbers = append(s.numbers, int(r.Int()))
	}
	return s, r.Err()
}

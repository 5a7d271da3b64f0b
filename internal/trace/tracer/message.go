//go:build linux && (amd64 || arm64)

package tracer

import (
	"cmp"
	"errors"
	"io"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/wire"
)

// cachier and its tracer talk in frames, over sockets that can also carry descriptors.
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

// receive reads one byte from a socket, with the descriptors and the sender's process id that come with it.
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

// A verdict is what cachier makes of a step. The numbers and bytes that go with it follow it in its frame.
type verdict uint8

const (
	runPlainly verdict = iota
	exitAtOnce         // a code, and a signal to die of first
	runTraced          // the paths of its new standard streams, and the Options
	letGo              // its parent may see it end
	outputLost         // its parent must not go on
)

func (v verdict) with(more func(*wire.Writer)) []byte {
	w := wire.Writer{Buf: []byte{byte(v)}}
	if more != nil {
		more(&w)
	}
	return frame(w.Buf)
}

// readVerdict returns outputLost if cachier is gone, or ifUnread if it has dropped the socket with our last message unread.
// The kernel tells those apart: the second is a reset, and not an end of file.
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
	numbers []int // of the descriptors that came with the message
}

func (s *startedStep) encode() []byte {
	var w wire.Writer
	w.Text(s.Path)
	w.Texts(s.Args)
	w.Text(s.Dir)
	w.Texts(s.Env)
	w.Int(int64(s.Umask))
	w.Count(len(s.numbers))
	for _, fd := range s.numbers {
		w.Int(int64(fd))
	}
	return w.Buf
}

func decodeStep(p []byte) (s startedStep, err error) {
	r := wire.NewReader(p)
	s.Program = Program{Path: r.Text(), Args: r.Texts(maxWords), Dir: r.Text(), Env: r.Texts(maxWords), Umask: int(r.Int())}
	for range r.Count(maxPassed, 1) {
		s.numbers = append(s.numbers, int(r.Int()))
	}
	return s, r.Err()
}

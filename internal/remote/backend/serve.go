package backend

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"sync"
	"time"

	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

const (
	// reportEvery is how often traffic is reported. It is well below any useful --remote-timeout.
	reportEvery = 50 * time.Millisecond
	// closeTimeout bounds the wait for connections to close properly. Servers log a complaint about
	// connections that are just dropped.
	closeTimeout = 100 * time.Millisecond
	// listPageSize is the number of bytes of names at which a page of a list is sent.
	listPageSize = 32 << 10
)

// A server answers the requests of one cachier process from one backend. Requests run concurrently,
// and each waits until the first request has opened the backend.
type server struct {
	setup setup
	ready chan struct{} // closed once the first request has set store, or has failed
	store backend

	mu  sync.Mutex
	out *bufio.Writer
}

// Serve reads requests from in and writes the replies to out. It returns nil when in ends, and an
// error if in can't be read or holds a malformed frame. Requests that are still running then are
// abandoned, because cachier has exited or has given up on them.
func Serve(in io.Reader, out io.Writer) error {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	s := &server{setup: newSetup(), ready: make(chan struct{}), out: bufio.NewWriter(out)}
	go s.reportTraffic(ctx)
	defer s.close()

	requests := bufio.NewReader(in)
	for first := true; ; first = false {
		request, err := protocol.Read(requests)
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case first:
			go s.open(ctx, request)
		default:
			go s.answer(ctx, request)
		}
	}
}

func (s *server) open(ctx context.Context, request protocol.Frame) {
	defer close(s.ready)
	if request.Word != protocol.Open || request.Arg != protocol.Version {
		s.reply(request.ID, nil, unsupported("this cachier-remote speaks version "+protocol.Version+" of the protocol"))
		return
	}
	store, err := open(ctx, string(request.Body), s.setup)
	if err == nil {
		s.store = store
	}
	s.reply(request.ID, nil, err)
}

func (s *server) answer(ctx context.Context, request protocol.Frame) {
	<-s.ready
	body, err := s.do(ctx, request)
	s.reply(request.ID, body, err)
}

func (s *server) do(ctx context.Context, request protocol.Frame) ([]byte, error) {
	name := request.Arg
	if s.store == nil {
		return nil, errors.New("the remote is not open")
	}
	if !protocol.ValidName(name) {
		return nil, fmt.Errorf("invalid name %q", name)
	}
	switch request.Word {
	case protocol.Get:
		value, err := s.store.get(ctx, name)
		// cachier never writes a value longer than MaxBody. Such a value is truncated, so
		// that cachier finds it damaged and replaces it.
		return value[:min(len(value), protocol.MaxBody)], err
	case protocol.Has:
		return nil, s.store.has(ctx, name)
	case protocol.Put:
		return nil, s.store.put(ctx, name, request.Body)
	case protocol.Delete:
		return nil, s.store.delete(ctx, name)
	case protocol.List:
		return s.list(ctx, request)
	case protocol.Swap:
		old, value, _ := bytes.Cut(request.Body, []byte("\n"))
		return nil, s.store.swap(ctx, name, old, value)
	default:
		return nil, unsupported(fmt.Sprintf("unknown request %q", request.Word))
	}
}

// list sends a directory's names in More frames, and returns the last page for the final reply.
func (s *server) list(ctx context.Context, request protocol.Frame) (page []byte, err error) {
	err = s.store.list(ctx, request.Arg, func(leaf string) {
		if protocol.ValidName(leaf) {
			page = append(append(page, leaf...), '\n')
		}
		if leaf == "" || len(page) >= listPageSize {
			s.send(protocol.Frame{ID: request.ID, Word: protocol.More, Body: page})
			page = page[:0]
		}
	})
	return page, err
}

func (s *server) reply(id uint64, body []byte, err error) {
	reply := protocol.Frame{ID: id, Word: protocol.OK, Body: body}
	switch {
	case errors.Is(err, errNegative):
		reply.Word, reply.Body = protocol.No, nil
	case errors.As(err, new(unsupported)):
		reply.Word, reply.Body = protocol.Unsupported, []byte(err.Error())
	case err != nil:
		cause, wait := causeOf(err, s.setup.meter)
		reply.Word, reply.Arg, reply.Body = protocol.Failed, cause.Arg(wait), fmt.Appendf(nil, "%.2000s", err)
	}
	s.send(reply)
}

func (s *server) send(f protocol.Frame) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = protocol.Write(s.out, f) // if cachier has exited, the input ends too and Serve returns
}

// reportTraffic tells cachier regularly how many bytes have moved, until ctx ends. cachier uses the
// reports to tell a slow transfer from a stalled one.
func (s *server) reportTraffic(ctx context.Context) {
	ticker := time.NewTicker(reportEvery)
	defer ticker.Stop()
	for last := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			n := s.setup.moved.Swap(0)
			if s.setup.otherWaits.Load() > 0 {
				// The wait is not the service's fault. Report a little more traffic than
				// cachier requires for the time that has passed, so that it keeps waiting.
				n += int64(1.25 * protocol.MinRate * time.Since(last).Seconds())
			}
			last = time.Now()
			if n > 0 {
				s.send(protocol.Frame{Word: protocol.Moved, Arg: strconv.FormatInt(n, 10)})
			}
		}
	}
}

func (s *server) close() {
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		<-s.ready
		if s.store != nil {
			_ = s.store.Close()
		}
	}()
	select {
	case <-closed:
	case <-time.After(closeTimeout):
	}
}

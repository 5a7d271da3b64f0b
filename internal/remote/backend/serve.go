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
	// reportEvery is well below any useful --remote-timeout.
	reportEvery = 50 * time.Millisecond
	// farewell bounds the polite closing of connections, which keeps servers' logs quiet.
	farewell = 100 * time.Millisecond
	// listPage is how many bytes of names go in one frame.
	listPage = 32 << 10
)

type server struct {
	setup setup
	ready chan struct{} // closed once the first request has set backend, or failed to
	store backend

	mu  sync.Mutex
	out *bufio.Writer
}

// Serve answers the requests on in until it ends. Requests that are still
// running then are abandoned: cachier has gone, or given up on them.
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
		// cachier never wrote a longer one. Cut, it fails cachier's checks and is replaced.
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

// list sends full pages as it goes, and returns the last.
func (s *server) list(ctx context.Context, request protocol.Frame) (page []byte, err error) {
	err = s.store.list(ctx, request.Arg, func(leaf string) {
		if protocol.ValidName(leaf) {
			page = append(append(page, leaf...), '\n')
		}
		if leaf == "" || len(page) >= listPage {
			s.send(protocol.Frame{ID: request.ID, Word: protocol.More, Body: page})
			page = page[:0]
		}
	})
	return page, err
}

func (s *server) reply(id uint64, body []byte, err error) {
	reply := protocol.Frame{ID: id, Word: protocol.OK, Body: body}
	switch {
	case errors.Is(err, errNo):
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
	_ = protocol.Write(s.out, f) // if cachier has gone, so has the other pipe, and Serve returns
}

func (s *server) reportTraffic(ctx context.Context) {
	ticker := time.NewTicker(reportEvery)
	defer ticker.Stop()
	for last := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			n := s.setup.moved.Swap(0)
			if s.setup.excused.Load() > 0 { // as much as earns the time that has passed, and some to spare
				n += int64(1.25 * protocol.MinRate * time.Since(last).Seconds())
			}
			if last = time.Now(); n > 0 {
				s.send(protocol.Frame{Word: protocol.Moved, Arg: strconv.FormatInt(n, 10)})
			}
		}
	}
}

func (s *server) close() {
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		if <-s.ready; s.store != nil {
			_ = s.store.Close()
		}
	}()
	select {
	case <-closed:
	case <-time.After(farewell):
	}
}

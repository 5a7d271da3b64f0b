package backend

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/cachier-cli/cachier/internal/remote/protocol"
	"github.com/cachier-cli/cachier/internal/remote/remotetest"
)

func TestMain(m *testing.M) { remotetest.Main(m, Serve) }

// A subject is a backend under test.
type subject struct {
	backend
	service remotetest.Service
	server  remotetest.Server
	setup   setup
}

func testSetup() setup { return setup{meter: new(meter), Limits: protocol.Limits{Connections: 8}} }

// TestConformance holds every backend to the contract, against a real server.
func TestConformance(t *testing.T) {
	for _, service := range remotetest.Services() {
		t.Run(service.Name, func(t *testing.T) {
			t.Parallel()
			s := subject{service: service, server: service.Start(t), setup: testSetup()}
			s.backend = connect(t, s.server.URL, s.setup)
			// These two need a server that has never been written to.
			t.Run("empty", s.testEmpty)
			t.Run("first writers", s.testFirstWriters)

			t.Run("values", s.testValues)
			t.Run("whole values", s.testWholeValues)
			t.Run("list", s.testList)
			t.Run("swap", s.testSwap)
			if service.Password {
				t.Run("wrong password", s.testWrongPassword)
			}
			if s.server.Addr == "" {
				t.Run("refusals", s.testRefusedFiles)
				return
			}
			t.Run("refusals", s.testRefusals)
			t.Run("cut replies", s.testCutReplies)
			if service.Name != "redis-cluster" && service.Name != "redis-sentinel" { // their clients go round the relay
				t.Run("connections", s.testConnections)
			}
			if s.server.Limited != "" {
				t.Run("few connections", s.testFewConnections)
			}
		})
	}
}

func connect(t *testing.T, url string, s setup) backend {
	t.Helper()
	b, err := open(t.Context(), url, s)
	want(t, err, nil)
	t.Cleanup(func() { _ = b.Close() })
	return b
}

func want(t *testing.T, got, expected error) {
	t.Helper()
	if !errors.Is(got, expected) {
		t.Fatalf("got %v, want %v", got, expected)
	}
}

func wantUnsupported(t *testing.T, err error) {
	t.Helper()
	if !errors.As(err, new(unsupported)) {
		t.Fatalf("got %v, want it to be unsupported", err)
	}
}

func wantValue(t *testing.T, b backend, name string, value []byte) {
	t.Helper()
	if got, err := b.get(t.Context(), name); err != nil || !bytes.Equal(got, value) {
		t.Fatalf("%s is %.20q (%d bytes), %v; want %.20q (%d bytes)", name, got, len(got), err, value, len(value))
	}
}

func (s subject) testEmpty(t *testing.T) {
	_, err := s.get(t.Context(), "none/a")
	want(t, err, errNegative)
	want(t, s.has(t.Context(), "none/a"), errNegative)
	if s.service.Lists {
		want(t, s.list(t.Context(), "none", func(leaf string) {
			if leaf != "" {
				t.Error("listed", leaf)
			}
		}), nil)
	}
}

func (s subject) testFirstWriters(t *testing.T) {
	var writers errgroup.Group
	for i := range 8 {
		writers.Go(func() error { return s.put(t.Context(), fmt.Sprint("first/deep/", i/2), []byte("x")) })
	}
	want(t, writers.Wait(), nil)
	wantValue(t, s, "first/deep/3", []byte("x"))
}

func (s subject) testValues(t *testing.T) {
	largest := make([]byte, protocol.MaxBody)
	_, _ = rand.NewChaCha8([32]byte{}).Read(largest)
	const name = "team:a/values/x"
	for _, value := range [][]byte{[]byte("\x00'\"\\\xff\n "), largest, {}, []byte("last")} {
		want(t, s.put(t.Context(), name, value), nil)
		want(t, s.has(t.Context(), name), nil)
		wantValue(t, s, name, value)
	}
	if moved := s.setup.moved.Load(); moved < 2*protocol.MaxBody {
		t.Errorf("the meter saw %d bytes", moved)
	}
	want(t, s.has(t.Context(), "team:a/values/X"), errNegative)
	if !s.service.Lists {
		wantUnsupported(t, s.delete(t.Context(), name))
		return
	}
	want(t, s.delete(t.Context(), name), nil)
	want(t, s.has(t.Context(), name), errNegative)
	want(t, s.delete(t.Context(), name), nil)
}

func (s subject) testWholeValues(t *testing.T) {
	const name, size = "whole/x", 200_000
	want(t, s.put(t.Context(), name, make([]byte, size)), nil)
	var clients errgroup.Group
	for i := range 12 {
		clients.Go(func() error {
			if i%2 == 0 {
				return s.put(t.Context(), name, bytes.Repeat([]byte{byte(i)}, size))
			}
			value, err := s.get(t.Context(), name)
			if err == nil && (len(value) != size || bytes.Count(value, value[:1]) != size) {
				return errors.New("a reader saw part of a write")
			}
			return err
		})
	}
	want(t, clients.Wait(), nil)
}

func (s subject) testList(t *testing.T) {
	if !s.service.Lists {
		wantUnsupported(t, s.list(t.Context(), "first/deep", func(string) {}))
		return
	}
	const count = 1700 // past a page of S3's, of our SCAN and of a MongoDB cursor's
	var leaves []string
	var writers errgroup.Group
	writers.SetLimit(8)
	for i := range count {
		leaves = append(leaves, fmt.Sprintf("%04d", i))
		writers.Go(func() error { return s.put(t.Context(), fmt.Sprintf("list/a_b/%04d", i), []byte("x")) })
	}
	for _, neighbour := range []string{"list/a_b0/x", "list/a_b.c/x", "list/aXb/x", "list/A_B/x", "other/list/a_b/x"} {
		writers.Go(func() error { return s.put(t.Context(), neighbour, []byte("x")) })
	}
	want(t, writers.Wait(), nil)
	seen := map[string]bool{}
	want(t, s.list(t.Context(), "list/a_b", func(leaf string) { seen[leaf] = true }), nil)
	delete(seen, "")
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, leaves) {
		t.Fatalf("listed %d names, want %d: %v", len(got), count, got)
	}
}

func (s subject) testSwap(t *testing.T) {
	const name = "swap/x"
	if !s.service.Leases {
		wantUnsupported(t, s.swap(t.Context(), name, nil, []byte("a")))
		return
	}
	want(t, s.swap(t.Context(), name, []byte("a"), []byte("b")), errNegative)
	other := connect(t, s.server.URL, testSetup())
	var old []byte
	for round := range 5 {
		var rivals sync.WaitGroup
		var winners, winner atomic.Int64
		for i := range 8 {
			rivals.Go(func() {
				err := []backend{s, other}[i%2].swap(t.Context(), name, old, fmt.Append(nil, round, i))
				if err == nil {
					winners.Add(1)
					winner.Store(int64(i))
				} else if !errors.Is(err, errNegative) {
					t.Error(err)
				}
			})
		}
		rivals.Wait()
		// FerretDB updates by reading and then writing, so there only the insertion has one winner.
		racy := s.service.Name == "mongodb" && round > 0
		if n := winners.Load(); n == 0 || n > 1 && !racy {
			t.Fatalf("round %d had %d winners", round, n)
		}
		want(t, s.swap(t.Context(), name, old, []byte("late")), errNegative)
		if !racy {
			wantValue(t, s, name, fmt.Append(nil, round, winner.Load()))
		}
		old, _ = s.get(t.Context(), name)
	}
}

func (s subject) testWrongPassword(t *testing.T) {
	b, err := open(t.Context(), strings.Replace(s.server.URL, remotetest.Password, "guesswork", 1), testSetup())
	if err == nil {
		defer b.Close()
		_, err = b.get(t.Context(), "first/deep/0")
	}
	if err == nil || errors.Is(err, errNegative) || strings.Contains(err.Error(), "guesswork") {
		t.Fatalf("got %v", err)
	}
}

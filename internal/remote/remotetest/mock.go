package remotetest

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
)

// A Mock keeps values as S3 does, and can be given a service's habits and faults. It can't list.
type Mock struct {
	Server        // as s3://
	HTTP   string // the same as http://
	habit  atomic.Pointer[Habit]

	mu     sync.Mutex
	values map[string][]byte
	served []served
}

// A served request is as deep as the longest chain of requests that ended before it began, plus one.
type served struct {
	depth int
	done  bool
}

// A Habit sees each request first, and reports whether it has answered it.
type Habit func(http.ResponseWriter, *http.Request) bool

// NewMock starts a mock with no habit.
func NewMock(t *testing.T) *Mock {
	m := &Mock{values: map[string][]byte{}}
	server := httptest.NewServer(m)
	t.Cleanup(server.Close)
	m.Addr, m.URL, m.HTTP = server.Listener.Addr().String(), "s3://bucket/ci?endpoint="+server.URL, server.URL+"/bucket/ci"
	return m
}

// SetHabit replaces the habit. It may be nil.
func (m *Mock) SetHabit(h Habit) { m.habit.Store(&h) }

// Refuse answers with one of S3's errors.
func Refuse(w http.ResponseWriter, status int, code string) bool {
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code><Message>so says the mock</Message></Error>", code)
	return true
}

func (m *Mock) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return
	}
	m.mu.Lock()
	index, depth := len(m.served), 0
	for _, other := range m.served {
		if other.done {
			depth = max(depth, other.depth)
		}
	}
	m.served = append(m.served, served{depth: depth + 1})
	m.mu.Unlock()

	habit := m.habit.Load()
	answered := habit != nil && *habit != nil && (*habit)(w, r)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.served[index].done = true; !answered {
		m.answer(w, r, body)
	}
}

func (m *Mock) answer(w http.ResponseWriter, r *http.Request, body []byte) {
	tag := func(value []byte) string { return digest.Of(value).String() }
	value, exists := m.values[r.URL.Path]
	switch match := strings.Trim(r.Header.Get("If-Match"), `"`); {
	case r.Method == http.MethodDelete:
		delete(m.values, r.URL.Path)
		w.WriteHeader(http.StatusNoContent)
	case !exists && (r.Method != http.MethodPut || match != ""):
		Refuse(w, http.StatusNotFound, "NoSuchKey")
	case exists && r.Header.Get("If-None-Match") != "", match != "" && match != tag(value):
		Refuse(w, http.StatusPreconditionFailed, "PreconditionFailed")
	case r.Method == http.MethodPut:
		m.values[r.URL.Path] = body
		w.Header().Set("ETag", `"`+tag(body)+`"`)
	default:
		w.Header().Set("ETag", `"`+tag(value)+`"`)
		_, _ = w.Write(value)
	}
}

// Count returns how many requests action makes, and how many of them one after another.
// Each is held for delay, so that those which are sent together are seen to overlap.
func (m *Mock) Count(delay time.Duration, action func()) (requests, inARow int) {
	m.SetHabit(func(http.ResponseWriter, *http.Request) bool {
		time.Sleep(delay)
		return false
	})
	defer m.SetHabit(nil)
	m.mu.Lock()
	before := len(m.served)
	for i := range m.served {
		m.served[i].depth = 0
	}
	m.mu.Unlock()
	action()
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, s := range m.served[before:] {
		inARow = max(inARow, s.depth)
	}
	return len(m.served) - before, inARow
}

// Names returns, in order, the paths of the values of one kind, such as "chunk".
func (m *Mock) Names(kind string) []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(m.values)), func(name string) bool { return !strings.Contains(name, "/"+kind+"/") })
}

// Evict drops values, as a service may by itself.
func (m *Mock) Evict(names ...string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, name := range names {
		delete(m.values, name)
	}
}

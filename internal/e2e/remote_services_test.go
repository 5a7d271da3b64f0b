package e2e

import (
	"net/http"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/remote/remotetest"
)

func TestARefusalPausesItsOwnKindAlone(t *testing.T) {
	t.Parallel()
	for method, c := range map[string]struct {
		says   string
		shared bool
	}{http.MethodPut: {"refuses writes", false}, http.MethodDelete: {"refuses removals", true}} {
		mock := remotetest.NewMock(t)
		f := newFleet(t, mock.URL)
		f.join().cachier(shared("tally", "echo", "old")...).ok()
		mock.SetHabit(func(w http.ResponseWriter, r *http.Request) bool {
			return r.Method == method && remotetest.Refuse(w, http.StatusForbidden, "AccessDenied")
		})
		s := f.join()
		s.cachier(shared("tally", "echo", "1")...).exits(0).warns(1).says(c.says)
		s.cachier(shared("tally", "echo", "2")...).ok()
		s.cachier(shared("tally", "echo", "old")...).ok()
		f.runs(3)
		if status := f.join().cachier("status", "--any-dir", "tally", "echo", "2"); (status.code == 0) != c.shared {
			t.Errorf("with no %s: %s", method, status.stdout)
		}
		if !c.shared {
			s.cachier("push").exits(125).says(c.says)
		}
	}
}

func TestAServerThatForbidsWhatItLacks(t *testing.T) {
	t.Parallel()
	mock := remotetest.NewMock(t)
	mock.SetHabit(func(w http.ResponseWriter, r *http.Request) bool {
		reads := r.Method == http.MethodGet || r.Method == http.MethodHead
		return reads && !slices.Contains(mock.Names("cachier-v1"), r.URL.Path) && remotetest.Refuse(w, http.StatusForbidden, "AccessDenied")
	})
	for i, url := range []string{mock.HTTP, mock.URL} {
		f, call := newFleet(t, url), []string{"--any-dir", "--", "tally", "seq", strconv.Itoa(30000 + i)}
		if r := f.join().cachier(append([]string{"status"}, call...)...).exits(1); !strings.Contains(r.stdout, "taken for a miss") {
			t.Errorf("status says %s", r.stdout)
		}
		for range 2 {
			f.join().cachier(append([]string{"run"}, call...)...).ok()
		}
		f.runs(1)
		f.join().cachier(append([]string{"pull"}, call...)...).exits(0)
	}
}

func TestAnEmptyCacheExplainsAMissByTheRemote(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"-i=source.txt", "--trace"} {
		if how == "--trace" && runtime.GOOS != "linux" {
			continue
		}
		f := newFleet(t, fileURL(t.TempDir()))
		s := f.join()
		afresh := func(subcommand string, flags ...string) result {
			s.sh(`rm -rf "$CACHIER_DIR"; cachier run --remote= cat source.txt source.txt`).ok() // another command of the same name
			return s.cachier(slices.Concat([]string{subcommand, how, "-e", "MODE"}, flags, []string{"--", "cat", "source.txt"})...)
		}
		s.write("source.txt", "1")
		afresh("run").ok()
		s.cachier("gc", "--remote", f.url).exits(0)
		s.setenv("MODE", "fast")
		if said := afresh("status").exits(1).stdout; !strings.Contains(said, "variable MODE was") || !strings.Contains(said, "the remote's entry") {
			t.Errorf("%s: %s", how, said)
		}
		afresh("run").ok()
		s.write("source.txt", "2")
		afresh("run", "-v").says("source.txt").says("the remote's entry")

		s.write("source.txt", "3")
		f.cachier("keygen", "key").exits(0)
		if said := afresh("status", "--trust-key", f.path("key.pub")).stdout; strings.Contains(said, "compared with") {
			t.Errorf("%s: an entry that isn't trusted explains: %s", how, said)
		}
	}
}

package e2e

import (
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/creack/pty"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/remote/remotetest"
)

func digestOfFile(t *testing.T, path string) digest.Digest {
	t.Helper()
	file, err := os.Open(path)
	check(t, err)
	defer file.Close()
	d, _, err := digest.ReadAll(file)
	check(t, err)
	return d
}

// childPIDs returns the processes that pid has started.
func childPIDs(pid string) (children []string) {
	lists, _ := filepath.Glob("/proc/" + pid + "/task/*/children")
	for _, list := range lists {
		content, _ := os.ReadFile(list)
		children = append(children, strings.Fields(string(content))...)
	}
	return children
}

// withPeak runs cachier, and returns the most memory that it or a child of it was seen to use.
func (s *sandbox) withPeak(args ...string) (r result, peak int) {
	cmd := s.command("cachier", args...)
	wait := s.start(cmd)
	pid, ended := strconv.Itoa(cmd.Process.Pid), make(chan struct{})
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for {
			for _, process := range append(childPIDs(pid), pid) {
				status, _ := os.ReadFile("/proc/" + process + "/status")
				_, rest, _ := strings.Cut(string(status), "VmHWM:")
				var kb int
				_, _ = fmt.Sscan(rest, &kb)
				peak = max(peak, kb<<10)
			}
			select {
			case <-ended:
				return
			case <-time.After(20 * time.Millisecond):
			}
		}
	})
	defer watcher.Wait()
	defer close(ended)
	r = wait()
	return
}

func TestRemoteServices(t *testing.T) {
	t.Parallel()
	for _, service := range remotetest.Services() {
		t.Run(service.Name, func(t *testing.T) {
			t.Parallel()
			url := service.Start(t).URL
			if service.Leases {
				t.Run("eight machines run it once", func(t *testing.T) { testOneOfEightRuns(newFleet(t, url)) })
			}
			if service.Password {
				t.Run("wrong password", func(t *testing.T) { testWrongPassword(t, url) })
			}
			t.Run("upkeep", func(t *testing.T) { testUpkeep(newFleet(t, url), service) })
			t.Run("large result", func(t *testing.T) { testLargeResult(newFleet(t, url), service) })
		})
	}
}

func testLargeResult(f *fleet, service remotetest.Service) {
	t, size := f.t, int64(200<<20)
	if service.Name == "mongodb" || testing.Short() {
		size = 30 << 20
	}
	noise := noiseFile(t, size)
	call := []string{"run", "--root", ".", "-i", "src", "-o", "out", "--name", "large", "--", "tally", "sh", "-c",
		`mkdir -p out/empty; cp "$NOISE" out/big; cp src/a out/a; chmod 755 out/a; ln -s a out/link; seq 20000; echo done >&2`}
	var streams [2]result
	for i := range streams {
		s := f.join()
		s.setenv("NOISE", noise)
		s.write("src/a", "source")
		var peak int
		if streams[i], peak = s.withPeak(call...); peak == 0 || peak > 128<<20 {
			t.Errorf("machine %d: a process used %d MiB", i, peak>>20)
		}
		t.Logf("machine %d: %d MiB", i, peak>>20)
		if streams[i].ok().prints(streams[0].stdout); streams[i].stderr != "done\n" {
			t.Errorf("stderr %q", streams[i].stderr)
		}
		f.runs(1)
		s.sh("test -d out/empty && test -x out/a && test -L out/link && cat out/link").ok().prints("source")
		if digestOfFile(t, s.path("out/big")) != digestOfFile(t, noise) {
			t.Error("the large output differs")
		}
	}
}

func testOneOfEightRuns(f *fleet) {
	var waits []func() result
	for range 8 {
		s := f.join()
		waits = append(waits, s.start(s.command("cachier", shared("--", "tally", "sh", "-c", "sleep 1; echo once")...)))
	}
	for _, wait := range waits {
		wait().ok().prints("once\n")
	}
	f.runs(1)
}

func testWrongPassword(t *testing.T, url string) {
	f := newFleet(t, strings.Replace(url, remotetest.Password, "guesswork", 1))
	s := f.join()
	said := s.cachier("run", "tally", "echo", "hi").exits(0).prints("hi\n").warns(1).stderr
	said += s.cachier("run", "-v", "tally", "echo", "again").stderr
	said += s.cachier("ls", "--remote", f.url).exits(125).stderr
	said += s.cachier("log").stdout + s.cachier("config", "list").stdout
	if strings.Contains(said, "guesswork") {
		t.Errorf("the password is shown:\n%s", said)
	}
	s.run("grep", "-r", "guesswork", s.cacheDir()).exits(1)
}

func testUpkeep(f *fleet, service remotetest.Service) {
	url := f.url + "?prefix=team"
	if strings.Contains(f.url, "?") {
		url = f.url + "&prefix=team"
	}
	f.url = url
	call := shared("--name", "upkept", "--", "tally", "seq", "30000")
	writer, reader := f.join(), f.join()
	writer.cachier(append([]string{"run", "--remote-mode", "read-only"}, call[1:]...)...).ok()
	writer.cachier("push").exits(0)
	if !service.Lists {
		if r := reader.cachier("ls", "--remote", url).exits(125); !strings.Contains(r.stderr, "can't list") {
			f.t.Error(r.stderr)
		}
		reader.cachier("pull", "--any-dir", "--", "tally", "seq", "30000").exits(0)
	} else {
		if r := reader.cachier("ls", "--remote", url, "--json").ok(); strings.Count(r.stdout, `"key"`) != 1 {
			f.t.Errorf("the prefix should hold one entry: %s", r.stdout)
		}
		reader.cachier("verify", "--remote", url).exits(0)
		reader.cachier("gc", "--remote", url).exits(0)
		reader.cachier("pull").exits(0)
		reader.cachier("clear", "--remote", url, "--all").exits(0)
		if r := reader.cachier("ls", "--remote", url, "--json").ok(); strings.Contains(r.stdout, `"key"`) {
			f.t.Errorf("not cleared: %s", r.stdout)
		}
	}
	reader.cachier(append([]string{"run", "--remote-mode", "write-only"}, call[1:]...)...).ok()
	f.runs(1)
}

func TestALocalHitNeverTouchesTheRemote(t *testing.T) {
	t.Parallel()
	relay := remotetest.NewRelay(t, remotetest.Redis(t), 64<<10, nil)
	f := newFleet(t, relay.URL)
	f.join().cachier(shared("tally")...).ok()
	s := f.join()
	s.cachier(shared("tally")...).ok()
	before := relay.Connections.Load()
	s.cachier(shared("tally")...).ok()
	if f.runs(1); before == 0 || relay.Connections.Load() != before {
		t.Errorf("%d connections became %d", before, relay.Connections.Load())
	}
}

func TestContentOnTheRemoteIsNotSentAgain(t *testing.T) {
	t.Parallel()
	relay := remotetest.NewRelay(t, remotetest.Redis(t), 64<<10, nil)
	f, noise := newFleet(t, relay.URL), noiseFile(t, 3<<20)
	for _, scope := range []string{"a", "b"} {
		f.join().cachier(shared("--scope", scope, "-o", "out", "-o", "zeros", "--", "tally", "sh", "-c",
			"cp "+noise+" out; head -c 5000000 /dev/zero >zeros")...).ok()
	}
	if f.runs(2); relay.Sent.Load() < 3<<20 || relay.Sent.Load() > 3<<20+100<<10 {
		t.Errorf("sent %d bytes", relay.Sent.Load())
	}
}

func TestThePasswordIsInNoChildsArguments(t *testing.T) {
	t.Parallel()
	f := newFleet(t, remotetest.Redis(t).URL)
	s := f.join()
	s.setenv("CACHIER_REMOTE", "")
	// The command's parent is the background run, and the helper is its sibling.
	s.cachier(shared("--warm", "--remote", f.url, "--", "tally", "sh", "-c",
		`for p in $PPID $(cat /proc/$PPID/task/*/children); do cat /proc/$p/cmdline; done >seen.tmp; mv seen.tmp seen`)...).ok()
	s.await("seen")
	if seen := s.read("seen"); strings.Contains(seen, remotetest.Password) || !strings.Contains(seen, "cachier-remote") {
		t.Errorf("arguments: %q", seen)
	}
	s.eventually("the result is uploaded", func() bool { return strings.Contains(s.cachier("ls", "--json", "--remote", f.url).stdout, `"key"`) })
}

// testTLS requires that a remote works for machines that trust its certificate, and only for them.
func testTLS(f *fleet, certificate string) {
	for range 2 {
		s := f.join()
		s.setenv("SSL_CERT_FILE", certificate)
		s.cachier(shared("tally", "seq", "30000")...).ok()
		f.runs(1)
	}
	if r := f.join().cachier(shared("tally", "seq", "30000")...).exits(0).warns(1); !strings.Contains(r.stderr, "certificate") {
		f.t.Error(r.stderr)
	}
	f.runs(2)
}

func TestRedisOverTLS(t *testing.T) {
	t.Parallel()
	certificate, key := remotetest.Certificate(t)
	addr := remotetest.FreeAddr()
	_, port, _ := net.SplitHostPort(addr)
	remotetest.RedisWith(t, remotetest.FreeAddr(), "--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no")
	testTLS(newFleet(t, "rediss://:"+remotetest.Password+"@"+addr), certificate)
}

func TestHTTPSWithABearerTokenAndOnlyGetAndPut(t *testing.T) {
	t.Parallel()
	var values sync.Map
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		value, found := values.Load(r.URL.Path)
		switch {
		case r.Header.Get("Authorization") != "Bearer to/ken":
			w.WriteHeader(http.StatusUnauthorized)
		case r.Method == http.MethodPut:
			body, _ := io.ReadAll(r.Body)
			values.Store(r.URL.Path, string(body))
		case r.Method != http.MethodGet:
			w.WriteHeader(http.StatusMethodNotAllowed)
		case found:
			fmt.Fprint(w, value)
		default:
			w.WriteHeader(http.StatusNotFound)
		}
	}))
	t.Cleanup(server.Close)
	f := newFleet(t, strings.Replace(server.URL, "://", "://bearer:to%2Fken@", 1))
	f.write("cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	testTLS(f, f.path("cert.pem"))
}

// The account is the one that docs/remotes.md gives to jobs off the main branch.
func TestAnAccountThatCanOnlyRead(t *testing.T) {
	t.Parallel()
	server := remotetest.Redis(t)
	f := newFleet(t, server.URL)
	_, rule, _ := strings.Cut(f.read(filepath.Join(moduleRoot, "docs/remotes.md")), "    ACL ")
	rule, _, _ = strings.Cut(rule, "\n")
	remotetest.RedisCLI(t, server.Addr, strings.Fields("ACL "+strings.Replace(rule, "reader", "reader reset", 1))...)
	f.join().cachier(shared("tally", "seq", "30000")...).ok()

	f.url = "redis://reader:READER_PASSWORD@" + server.Addr
	s := f.join()
	s.cachier(shared("--remote-mode", "read-only", "tally", "seq", "30000")...).ok()
	f.runs(1)
	s.cachier(shared("--remote-mode", "read-only", "tally", "echo", "a")...).ok()
	s.cachier(shared("tally", "echo", "b")...).exits(0).prints("b\n").warns(1).says("NOPERM")
	if r := s.cachier("ls", "--json", "--remote", f.url).ok(); strings.Count(r.stdout, `"key"`) != 1 {
		t.Error(r.stdout)
	}
}

func TestALongTransferShowsProgressOnATerminal(t *testing.T) {
	t.Parallel()
	f := newFleet(t, remotetest.NewRelay(t, remotetest.Redis(t), 64<<10, func(bool, int64) { time.Sleep(25 * time.Millisecond) }).URL)
	call, _ := copyNoise(t, 3<<20)
	for _, what := range []string{"uploading", "downloading"} {
		s := f.join()
		s.setenv("CACHIER_MAX_WORKERS", "1")
		screen, terminal, err := pty.Open()
		check(t, err)
		cmd := s.command("cachier", call...)
		cmd.Stderr = terminal
		wait := s.start(cmd)
		check(t, terminal.Close())
		shown, _ := io.ReadAll(screen) // it ends with EIO
		check(t, screen.Close())
		wait().exits(0).prints("copied\n")
		if text := string(shown); !strings.Contains(text, what) || !strings.Contains(text, "%") || strings.Contains(text, "\n") || !strings.HasSuffix(text, "\b") {
			t.Errorf("the terminal got %q", text)
		}
	}
	f.runs(1)
}

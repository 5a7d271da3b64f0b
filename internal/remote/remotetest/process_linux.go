package remotetest

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/gofrs/flock"

	"github.com/cachier-cli/cachier/internal/prereq"
)

// find looks for a program on PATH and where Debian puts servers.
func find(t *testing.T, program string) string {
	t.Helper()
	postgres, _ := filepath.Glob("/usr/lib/postgresql/*/bin/" + program)
	for _, candidate := range append(postgres, program, "/usr/sbin/"+program) {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	prereq.NotInstalled(t, program)
	return ""
}

// buildTools builds the servers that Debian doesn't package.
var buildTools = sync.OnceValues(func() (string, error) {
	_, source, _, _ := runtime.Caller(0)
	root := filepath.Join(filepath.Dir(source), "../../..")
	program := filepath.Join(root, ".build/tools/servers")
	if err := os.MkdirAll(filepath.Dir(program), 0o755); err != nil {
		return "", err
	}
	lock := flock.New(program + ".lock") // several packages' tests may want it at once
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()
	build := exec.Command("go", "build", "-C", filepath.Join(root, "scripts/tools/servers"), "-o", program, ".")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		return string(output), err
	}
	return program, nil
})

func tools(t *testing.T) string {
	t.Helper()
	program, err := buildTools()
	if err != nil {
		prereq.Missing(t, "can't build scripts/tools/servers: %v\n%s", err, program)
	}
	return program
}

func port(addr string) string { return strings.TrimPrefix(addr, "127.0.0.1:") }

func run(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, output)
	}
}

// unprivileged returns a directory, and a way to run there the programs that refuse to run as root.
func unprivileged(t *testing.T) (dir string, command func(program string, args ...string) *exec.Cmd) {
	t.Helper()
	dir, err := os.MkdirTemp("", "server") // another user can't reach t.TempDir
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir, func(program string, args ...string) *exec.Cmd {
		cmd := exec.Command(program, args...)
		cmd.Dir = dir
		if os.Getuid() == 0 {
			const nobody = 65534
			check(t, os.Chown(dir, nobody, nobody))
			cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		}
		return cmd
	}
}

// start runs a server and waits until it listens on addr and has logged ready.
func start(t *testing.T, cmd *exec.Cmd, url, addr, ready string) Server {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	check(t, err)
	defer log.Close()
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setpgid, cmd.SysProcAttr.Pdeathsig = true, syscall.SIGKILL
	cmd.Stdout, cmd.Stderr = log, log
	check(t, cmd.Start())
	running, ended := context.WithCancel(context.Background())
	go func() {
		_ = cmd.Wait()
		ended()
	}()
	stop := func(signal syscall.Signal) {
		_ = cmd.Process.Signal(signal)
		<-running.Done()
	}
	t.Cleanup(func() {
		if filepath.Base(cmd.Path) == "postgres" {
			stop(syscall.SIGQUIT) // so that it ends its children and frees its shared memory
		}
		stop(syscall.SIGKILL)
	})
	await(t, cmd.Path, func() bool {
		logged, _ := os.ReadFile(log.Name())
		if running.Err() != nil {
			t.Fatalf("%s ended:\n%s", cmd, logged)
		}
		if !strings.Contains(string(logged), ready) {
			return false
		}
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
	return Server{URL: url, Addr: addr, Kill: func() { stop(syscall.SIGKILL) }}
}

func await(t *testing.T, what string, ready func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !ready(); time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%s didn't become ready", what)
		}
	}
}

//go:build linux

package main

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

// A process that takes longer than this has hung.
const patience = 2 * time.Minute

// A machine is one cache, small enough that stores must evict.
type machine struct {
	program string
	cache   string
	env     []string
}

func (t *trial) newMachine(name string) machine {
	cache := filepath.Join(t.disk.dir, name)
	return machine{
		program: filepath.Join(t.bin, "cachier"),
		cache:   cache,
		env: append(rig.Environ(t.bin, filepath.Join(t.root, "home")),
			"CACHIER_DIR="+cache, "CACHIER_MAX_SIZE=8MB", "CACHIER_MIN_FREE=0",
			"CACHIER_CLEANUP_STALE=false", "GOTRACEBACK=all"),
	}
}

func (t *trial) remoteDir() string { return filepath.Join(t.root, "remote") }

func (m machine) command(args ...string) *exec.Cmd {
	cmd := exec.Command(m.program, args...)
	cmd.Env = m.env
	return cmd
}

// A blow is a signal to send after a delay. The zero blow is none.
type blow struct {
	signal syscall.Signal
	after  time.Duration
}

// An ending is how a process ended.
type ending struct {
	stdout, stderr string
	code           int
	killed         bool // by our blow
	took           time.Duration
}

// execute runs cmd and the processes that it starts to their end. It gives up
// if they hang or crash.
func execute(cmd *exec.Cmd, b blow) ending {
	var stdout, stderr strings.Builder
	// The command inherits this pipe, so its end shows that the command has gone too.
	gone, held, err := os.Pipe()
	rig.Check(err)
	defer gone.Close()
	cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = &stdout, &stderr, []*os.File{held}
	cmd.WaitDelay = patience
	began := time.Now()
	rig.Check(cmd.Start())
	rig.Check(held.Close())

	send := func(s syscall.Signal) func() { return func() { _ = cmd.Process.Signal(s) } }
	if b.signal != 0 {
		defer time.AfterFunc(b.after, send(b.signal)).Stop()
	}
	defer time.AfterFunc(patience, send(syscall.SIGQUIT)).Stop()
	defer time.AfterFunc(patience+5*time.Second, send(syscall.SIGKILL)).Stop()
	_ = cmd.Wait() // the state below says it all
	rig.Check(gone.SetReadDeadline(began.Add(patience)))
	if _, err := io.Copy(io.Discard, gone); err != nil {
		rig.Failf("%q hung\n%s", cmd.Args, &stderr)
	}

	status := cmd.ProcessState.Sys().(syscall.WaitStatus)
	e := ending{stdout.String(), stderr.String(), status.ExitStatus(), status.Signaled(), time.Since(began)}
	if e.killed && status.Signal() != b.signal || strings.Contains(e.stderr, "\ngoroutine ") {
		rig.Failf("%q crashed: %v\n%s", cmd.Args, cmd.ProcessState, e.stderr)
	}
	return e
}

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
)

// patience bounds every wait. Only a failing test spends it.
const patience = 90 * time.Second

// A machine is all that a call can see outside its work tree.
type machine struct {
	state   string // holds the home, the cache, temporary files and the tally
	runtime string // on a RAM filesystem, where there is one
}

func newMachine() (m machine, err error) {
	if err := dependOnSources(); err != nil {
		return m, err
	}
	if m.state, err = openTempDir(scratchDir); err != nil {
		return m, err
	}
	m.runtime = filepath.Join(m.state, "run")
	if runtime.GOOS == "linux" {
		if dir, err := os.MkdirTemp("/dev/shm", "e2e"); err == nil {
			m.runtime = dir
		}
	}
	return m, errors.Join(
		os.MkdirAll(m.runtime, 0o700),
		os.Mkdir(filepath.Join(m.state, "home"), 0o755),
		os.Mkdir(filepath.Join(m.state, "tmp"), 0o755),
	)
}

// inShell joins a path with slashes, since a shell takes Windows' separator for an escape.
func inShell(parts ...string) string { return filepath.ToSlash(filepath.Join(parts...)) }

func fileURL(dir string) string { return fileScheme + inShell(dir) }

func (m machine) cacheDir() string  { return inShell(m.state, "cache") }
func (m machine) tallyFile() string { return inShell(m.state, "tally") }

func (m machine) environ() []string {
	return slices.Concat([]string{
		"PATH=" + binDir + string(os.PathListSeparator) + os.Getenv("PATH"),
		"HOME=" + inShell(m.state, "home"),
		"TMPDIR=" + inShell(m.state, "tmp"),
		"XDG_RUNTIME_DIR=" + m.runtime,
		"CACHIER_DIR=" + m.cacheDir(),
		"STATE=" + inShell(m.state),
		"TALLY=" + m.tallyFile(),
		"MODULE=" + inShell(moduleRoot),
		"LC_ALL=C",
		"AWS_EC2_METADATA_DISABLED=true",
		"GIT_CONFIG_NOSYSTEM=1",
		"GIT_AUTHOR_NAME=test", "GIT_AUTHOR_EMAIL=test@example.com",
		"GIT_COMMITTER_NAME=test", "GIT_COMMITTER_EMAIL=test@example.com",
	}, goEnv, m.systemEnv())
}

func (m machine) remove() {
	removeTree(m.state)
	removeTree(m.runtime)
}

// countRuns says how often tally has run.
func countRuns(tallyFile string) (int, error) {
	data, err := os.ReadFile(tallyFile)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	return bytes.Count(data, []byte("\n")), err
}

// countWarnings counts cachier's own messages, without their hints.
func countWarnings(stderr string) int {
	n := 0
	for line := range strings.Lines(stderr) {
		if strings.HasPrefix(line, "cachier: ") && !strings.HasPrefix(line, "cachier: hint: ") {
			n++
		}
	}
	return n
}

// exitCode turns the error of a finished command into its exit code, or into
// minus the signal that ended it.
func exitCode(err error) (int, error) {
	if err == nil {
		return 0, nil
	}
	exit, ok := errors.AsType[*exec.ExitError](err)
	if !ok {
		return 0, fmt.Errorf("the command did not run to its end: %w", err)
	}
	if status, ok := exit.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return -int(status.Signal()), nil
	}
	return exit.ExitCode(), nil
}

// poll reports whether done came true before patience ran out.
func poll(done func() bool) bool {
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; !done(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}

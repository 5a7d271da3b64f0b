package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// Set by TestMain before any test runs.
var (
	moduleRoot string   // the top of the checkout
	scratchDir string   // removed when the tests end; every user may enter it
	binDir     string   // cachier, cachier-remote and the tests' own programs
	goEnv      []string // lets a sandbox's go command use the real caches
)

func TestMain(m *testing.M) {
	code := 1
	if err := prepare(); err != nil {
		fmt.Fprintln(os.Stderr, err)
	} else {
		code = m.Run()
	}
	removeTree(scratchDir)
	os.Exit(code)
}

func prepare() (err error) {
	resetProcess()
	if moduleRoot, err = filepath.Abs("../.."); err != nil {
		return err
	}
	if scratchDir, err = openTempDir(""); err != nil {
		return err
	}
	built := os.Getenv("E2E_PROGRAMS") // Wine has no go command
	if built == "" {
		if goEnv, err = readGoEnv("GOCACHE", "GOMODCACHE", "GOFLAGS"); err != nil {
			return err
		}
		if built, err = buildPrograms(); err != nil {
			return err
		}
	}
	// An unprivileged user may be unable to reach the checkout.
	binDir = filepath.Join(scratchDir, "bin")
	if err := os.CopyFS(binDir, os.DirFS(built)); err != nil {
		return err
	}
	return installTools()
}

// buildPrograms builds into a lasting directory, where go links only what changed.
func buildPrograms() (dir string, err error) {
	dir = filepath.Join(moduleRoot, ".build", "e2e")
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	for _, pkg := range programs {
		cmd := exec.Command("go", "build", "-tags=fakeclock", "-ldflags=-w", "-o", dir, pkg)
		cmd.Dir = moduleRoot
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
		if out, err := cmd.CombinedOutput(); err != nil {
			return "", fmt.Errorf("build %s: %w\n%s", pkg, err, out)
		}
	}
	return dir, nil
}

func readGoEnv(names ...string) ([]string, error) {
	out, err := exec.Command("go", append([]string{"env"}, names...)...).Output()
	if err != nil {
		return nil, fmt.Errorf("go env: %w", err)
	}
	values := strings.Split(string(out), "\n")
	env := []string{"GOTOOLCHAIN=local", "GOPROXY=off"}
	for i, name := range names {
		env = append(env, name+"="+values[i])
	}
	return env, nil
}

// dependOnSources examines every file of the checkout. go test reuses an
// earlier result unless a file that a test examined has changed, and it sees
// neither what TestMain reads nor what the compiler does.
var dependOnSources = sync.OnceValue(func() error {
	return filepath.WalkDir(moduleRoot, func(path string, d fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if d.IsDir() && path != moduleRoot && strings.HasPrefix(d.Name(), ".") {
			return filepath.SkipDir
		}
		_, err = os.Lstat(path)
		return err
	})
})

// openTempDir makes a new directory, named without symlinks, that every user may enter.
func openTempDir(parent string) (string, error) {
	dir, err := os.MkdirTemp(parent, "e2e")
	if err != nil {
		return "", err
	}
	if err := os.Chmod(dir, 0o755); err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(dir)
}

// removeTree removes what it can: a detached process may still be writing there.
func removeTree(dir string) {
	_ = filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	_ = os.RemoveAll(dir)
}

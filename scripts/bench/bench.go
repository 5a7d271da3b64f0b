//go:build unix

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

// A bench is a row's own directory, with a cache and a tally of runs in it.
type bench struct {
	*suite
	dir      string
	cleanUps []func()
}

// tally, at the start of shell text, counts a run for wantRuns.
const tally = `echo >>"$TALLY"; `

func (b *bench) path(name string) string { return filepath.Join(b.dir, name) }

func (b *bench) remove(name string) { rig.Check(os.RemoveAll(b.path(name))) }

// onClose has f run when the row ends, however it ends.
func (b *bench) onClose(f func()) { b.cleanUps = append(b.cleanUps, f) }

func (b *bench) close() {
	for _, f := range slices.Backward(b.cleanUps) {
		f()
	}
	rig.Check(os.RemoveAll(b.dir))
}

// wantRuns verifies that the counted commands ran n times in all.
func (b *bench) wantRuns(n int) {
	if got := rig.Lines(b.path("tally")); got != n {
		rig.Failf("the command ran %d times, want %d", got, n)
	}
}

// onlyHits verifies that no round ran a command that has run before the rounds.
func (b *bench) onlyHits() func(rounds int) {
	before := rig.Lines(b.path("tally"))
	return func(int) { b.wantRuns(before) }
}

// onlyStored verifies that every round ran call, and that the last stored it.
func (b *bench) onlyStored(call process) func(rounds int) {
	return func(rounds int) {
		call.run()
		b.wantRuns(rounds)
	}
}

// wantEntries verifies the number of entries in the cache that stats reports on.
func wantEntries(stats process, n int) {
	var got struct{ Entries int }
	rig.Check(json.Unmarshal(rig.Must(stats.command().Output()), &got))
	if got.Entries != n {
		rig.Failf("the cache has %d entries, want %d", got.Entries, n)
	}
}

// settle waits until the files written so far are on disk, and old enough for
// cachier and git to trust their times.
func settle() {
	wait := time.After(2500 * time.Millisecond)
	_ = exec.Command("sync").Run()
	<-wait
}

var errSkipped = errors.New("skipped")

func isSkip(err error) bool { return errors.Is(err, errSkipped) }

// need skips the row unless the program is installed.
func need(program string) {
	if !installed(program) {
		rig.Failf("%w: %s is not installed", errSkipped, program)
	}
}

func installed(program string) bool {
	_, err := exec.LookPath(program)
	return err == nil
}

// A process is a command line that can be run again and again.
type process struct {
	args []string
	dir  string
	env  []string
}

func (b *bench) process(args ...string) process {
	env := append(rig.Environ(b.bin, b.path("home")),
		"CACHIER_DIR="+b.path("cache"),
		"CACHIER_CLEANUP_STALE=false", // a detached gc would run beside the first samples
		"TALLY="+b.path("tally"))
	return process{args, b.dir, env}
}

func (b *bench) cachier(args ...string) process {
	return b.process(append([]string{filepath.Join(b.bin, "cachier")}, args...)...)
}

func (b *bench) sh(text string) process { return b.process("sh", "-c", text) }

func (p process) in(dir string) process {
	p.dir = dir
	return p
}

func (p process) with(env ...string) process {
	p.env = slices.Concat(p.env, env)
	return p
}

func (p process) command() *exec.Cmd {
	cmd := exec.Command(p.args[0], p.args[1:]...)
	cmd.Dir, cmd.Env = p.dir, p.env
	return cmd
}

// side makes p a side, labelled by its program.
func (p process) side() side { return side{label: filepath.Base(p.args[0]), run: p.run} }

// primed runs p once, so that its next run can hit.
func (p process) primed() process {
	p.run()
	return p
}

func (p process) run() sample { return p.runInto(nil) }

// runInto times p, with its stdout going to w, or to /dev/null.
func (p process) runInto(w io.Writer) sample {
	cmd := p.command()
	cmd.Stdout = w
	return timed(cmd)
}

// timed runs cmd, and gives up if it fails or cachier warns.
func timed(cmd *exec.Cmd) sample { return rig.Must(tryTimed(cmd)) }

func tryTimed(cmd *exec.Cmd) (sample, error) {
	var stderr strings.Builder
	cmd.Stderr = &stderr
	began := time.Now()
	err := cmd.Run()
	took := time.Since(began)
	if err == nil && strings.Contains(stderr.String(), "cachier: ") {
		err = errors.New("a warning")
	}
	if err != nil {
		return sample{}, fmt.Errorf("%q: %w\n%s", cmd.Args, err, &stderr)
	}
	// Linux counts our own peak in a child's, so this program stays small.
	peak := cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss
	if runtime.GOOS != "darwin" {
		peak *= 1024
	}
	return sample{took, peak}, nil
}

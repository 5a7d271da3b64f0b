//go:build linux

package main

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

const (
	jobs         = 10
	inputsPerJob = 3
	userPrefix   = "user-" // starts the name of a file that a person put among the outputs
)

// A caller is one person's checkout. Callers share keys through --root.
type caller struct {
	*trial
	machine machine
	id      int
	dir     string
	rng     *rand.Rand
	steps   int
	usual   time.Duration // how long its calls have been taking
}

func (t *trial) newCaller(id int) *caller {
	return &caller{
		trial: t, machine: t.machines[id%len(t.machines)], id: id,
		dir: filepath.Join(t.root, fmt.Sprint("caller-", id)), rng: t.random(id), usual: 50 * time.Millisecond,
	}
}

func (c *caller) oneIn(n int) bool { return c.rng.IntN(n) == 0 }

// A call is one step's work and what it found.
type call struct {
	job      string
	dir      string
	want     answer
	before   map[string]string // the files among the outputs
	edited   string            // the output that holds an edit, if one does
	remote   bool              // it uses the remote
	build    bool              // the job is a step of a build
	newcomer bool              // from an empty cache, so that a hit can only be the remote's
	own      string            // the person's own file, if there is one
}

// step makes one call and checks all that it did.
func (c *caller) step() {
	c.steps++
	k := c.prepare()
	ranFile := filepath.Join(c.dir, "ran")
	rig.Check(errors.Join(os.RemoveAll(ranFile), os.RemoveAll(filepath.Join(c.dir, "stdout"))))

	cmd := c.machine.command(c.arguments(k)...)
	cmd.Dir, cmd.Env = k.dir, append(slices.Clip(cmd.Env), ranVariable+"=../ran")
	b := c.chooseBlow()
	if k.newcomer {
		cache := filepath.Join(c.dir, "cache")
		defer os.RemoveAll(cache)
		cmd.Env, b = append(cmd.Env, "CACHIER_DIR="+cache), blow{}
	}
	end := execute(cmd, b)
	_, err := os.Stat(ranFile)
	ran := err == nil

	if err := rig.Try(func() { c.judge(k, end, ran) }); err != nil {
		rig.Failf("%w\nin %s: %q\nthe command ran: %t; killed: %t; stderr:\n%s", err, k.dir, cmd.Args, ran, end.killed, end.stderr)
	}
	if c.score.add(countCalls); k.build {
		c.score.add(countBuilds)
	}
	if k.build && !ran && !end.killed {
		c.score.add(countStepHits)
	}
	switch {
	case end.killed:
		c.score.add(countKills)
		return
	case !ran && k.newcomer:
		c.score.add(countRemoteHits)
	case !ran:
		c.score.add(countHits)
	}
	c.usual += (min(end.took, time.Second) - c.usual) / 4
}

// prepare picks a job and an input, and does to the outputs what people do.
func (c *caller) prepare() call {
	job, input := fmt.Sprint(c.rng.IntN(jobs)), fmt.Sprint(c.rng.IntN(inputsPerJob))
	k := call{job: job, dir: filepath.Join(c.dir, job), want: answerFor(job, input)}
	k.remote = c.oneIn(4)
	k.newcomer = k.remote && c.oneIn(5)
	k.build = c.oneIn(4)
	rig.Write(filepath.Join(k.dir, inputFile), input)

	// Temporary files that a killed call left stay where they are, for gc to find.
	wipe := !c.oneIn(3)
	for name := range readOutputs(k.dir) {
		if _, isOutput := k.want.files[name]; isOutput && wipe || isUsers(name) {
			rig.Check(os.Remove(filepath.Join(k.dir, name)))
		}
	}
	unique := fmt.Sprintf("%s%d-%d", userPrefix, c.id, c.steps)
	if c.oneIn(10) {
		k.own = filepath.Join(outputDir, unique)
		rig.Write(filepath.Join(k.dir, k.own), unique)
	}
	if c.oneIn(15) {
		k.edited = filepath.Join(outputDir, "b")
		rig.Write(filepath.Join(k.dir, k.edited), "an edit by "+unique)
	}
	k.before = readOutputs(k.dir)
	return k
}

func (c *caller) arguments(k call) []string {
	args := []string{"run", "--root", c.dir, "--name", "job" + k.job, "--cache-exit", "0,3"}
	if k.remote {
		// A killed holder's lease takes 15 s to lapse, which would make the storm a drizzle.
		args = append(args, "--remote", "file://"+c.remoteDir(), "--wait-timeout", "1s")
	}
	if c.oneIn(30) {
		args = append(args, "--overwrite")
	}
	if k.build {
		// The subshell outlives a killed cachier, and must not publish half an output.
		const script = `("$@" >../part; code=$?; case $code in 0|3) mv ../part ../stdout; cat ../stdout; esac; exit $code); exit $?`
		return append(args, "--steps", "--repeatable", filepath.Base(c.self), "-x", "../ran", "--", "sh", "-c", script, "sh", c.self, jobWord, k.job)
	}
	return append(args, "-i", inputFile, "-o", outputDir, "--", c.self, jobWord, k.job)
}

// chooseBlow aims at this call if the kills that have landed are behind plan.
// The plan runs a little ahead, since a call may end before its blow.
func (c *caller) chooseBlow() blow {
	b := blow{syscall.SIGKILL, time.Duration(c.rng.Int64N(int64(c.usual)))}
	if c.oneIn(5) {
		b.signal = syscall.SIGTERM
	}
	due := min(c.kills, c.kills*c.score.get(countCalls)*11/(10*c.calls))
	if c.oneIn(2) || c.score.get(countKills) >= due {
		return blow{}
	}
	return b
}

func (c *caller) judge(k call, end ending, ran bool) {
	var stderr string
	for line := range strings.Lines(end.stderr) {
		if strings.HasPrefix(line, "cachier: ") {
			c.score.addWarning(line)
		} else if !k.build || !end.killed || line != "Killed\n" && line != "Broken pipe\n" { // the shell's words
			stderr += line
		}
	}
	// A large recording that is damaged halfway through its replay can only stop, and say so.
	stopped := end.killed || end.code == 125 && strings.Contains(end.stderr, "while it was being replayed")
	judgeStream("stdout", end.stdout, k.want.stdout, stopped)
	judgeStream("stderr", stderr, k.want.stderr, stopped)
	if !stopped && end.code != k.want.code {
		rig.Failf("exit code %d, want %d", end.code, k.want.code)
	}

	if published, err := os.ReadFile(filepath.Join(c.dir, "stdout")); err == nil {
		judgeStream("a step's stdout", string(published), k.want.stdout, false)
	}

	after := readOutputs(k.dir)
	if k.own != "" && after[k.own] != k.before[k.own] {
		rig.Failf("the user's file %s was lost", k.own)
	}
	if k.edited != "" && !ran && after[k.edited] != k.before[k.edited] {
		rig.Failf("a hit destroyed the edit to %s", k.edited)
	}
	if end.killed && ran {
		return // the command itself may have left half a file
	}
	for name, want := range k.want.files {
		got, exists := after[name]
		old, existed := k.before[name]
		untouched := exists == existed && got == old
		if right := exists && got == want; !right && (!end.killed || !untouched) {
			rig.Failf("%s is wrong: %d bytes, want %d (it exists: %t)", name, len(got), len(want), exists)
		}
	}
}

// judgeStream lets a call that was stopped fall short, but never say anything false.
func judgeStream(name, got, want string, stopped bool) {
	if !strings.HasPrefix(want, got) || !stopped && len(got) < len(want) {
		rig.Failf("%s is wrong: %d bytes, want %d (right so far: %t)", name, len(got), len(want), strings.HasPrefix(want, got))
	}
}

func isUsers(name string) bool { return strings.HasPrefix(filepath.Base(name), userPrefix) }

// readOutputs reads every file in a job's directory but its input.
func readOutputs(dir string) map[string]string {
	files := map[string]string{}
	rig.Check(fs.WalkDir(os.DirFS(dir), ".", func(name string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() && name != inputFile {
			var content []byte
			if content, err = os.ReadFile(filepath.Join(dir, name)); err == nil {
				files[name] = string(content)
			}
		}
		if errors.Is(err, fs.ErrNotExist) && strings.Contains(name, fsys.TempPrefix) {
			return nil // another call is sweeping up after a killed one
		}
		return err
	}))
	return files
}

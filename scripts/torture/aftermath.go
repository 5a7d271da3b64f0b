//go:build linux

package main

import (
	"os"
	"path/filepath"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

// inspectAftermath checks, once all is quiet, that the caches can be made sound
// and work again, and that gc leaves no debris.
func (t *trial) inspectAftermath(callers []*caller) {
	for _, m := range t.machines {
		execute(m.command("verify", "--repair"), blow{})
		m.mustSucceed("gc")
		m.mustSucceed("verify")
		m.mustBeEmpty("tmp", "locks")
	}
	for _, c := range callers {
		c.mustHaveNoDebris()
	}
	for _, m := range t.machines {
		m.mustCache(t.root)
		m.mustSucceed("clear", "--all")
		m.mustBeEmpty("blobs")
	}
}

func (m machine) mustSucceed(args ...string) string {
	end := execute(m.command(args...), blow{})
	if end.code != 0 {
		rig.Failf("%q on %s: exit code %d\n%s%s", args, m.cache, end.code, end.stdout, end.stderr)
	}
	return end.stdout
}

func (m machine) mustBeEmpty(dirs ...string) {
	for _, dir := range dirs {
		if files := filesBelow(filepath.Join(m.cache, dir)); len(files) > 0 {
			rig.Failf("debris in the cache: %q", files)
		}
	}
}

func (m machine) mustCache(dir string) {
	tally := filepath.Join(dir, "tally-"+filepath.Base(m.cache))
	for range 2 {
		m.mustSucceed("run", "-c", `echo >>'`+tally+`'`)
	}
	if runs := rig.Lines(tally); runs != 1 {
		rig.Failf("%s no longer caches: two calls ran the command %d times", m.cache, runs)
	}
}

func (c *caller) mustHaveNoDebris() {
	outputs := answerFor("", "").files
	entries, _ := os.ReadDir(c.dir) // absent if the caller made no call
	for _, job := range entries {
		if !job.IsDir() {
			continue
		}
		dir := filepath.Join(c.dir, job.Name())
		for name := range readOutputs(dir) {
			if _, ok := outputs[name]; !ok && !isUsers(name) {
				rig.Failf("debris among the outputs: %s", filepath.Join(dir, name))
			}
		}
	}
}

//go:build unix

package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

// writeTurboProject makes dir a package with one task, named build.
func writeTurboProject(dir, script, task string) {
	rig.Write(filepath.Join(dir, "package.json"),
		fmt.Sprintf(`{"name": "bench", "packageManager": "npm@10.0.0", "scripts": {"build": %q}}`, script))
	rig.Write(filepath.Join(dir, "package-lock.json"), `{"name": "bench", "lockfileVersion": 3, "packages": {}}`)
	rig.Write(filepath.Join(dir, "turbo.json"), fmt.Sprintf(`{"tasks": {"build": %s}}`, task))
	rig.Write(filepath.Join(dir, ".gitignore"), "/.turbo\n/out\n")
}

// turboProgram is $TURBO, or else the turbo on PATH.
func turboProgram() string { return cmp.Or(os.Getenv("TURBO"), "turbo") }

// turboHit is the side that hits on the task of the project in dir.
func (b *bench) turboHit(dir string) side {
	call := b.process(turboProgram(), "run", "build", "--cache=local:rw", "--cache-dir", b.path("turbo-cache")).in(dir).
		with("TURBO_TELEMETRY_DISABLED=1", "TURBO_NO_UPDATE_NOTIFIER=1", "DO_NOT_TRACK=1").primed()
	return side{label: "Turborepo", run: func() sample {
		var said strings.Builder
		s := call.runInto(&said)
		if !strings.Contains(said.String(), "cache hit") {
			rig.Failf("Turborepo did not hit:\n%s", &said)
		}
		return s
	}}
}

// turboInputs is Turborepo with the tree as input, if it is installed.
func (b *bench) turboInputs() []side {
	if !installed(turboProgram()) {
		return nil
	}
	return []side{b.turboHit(b.tree(1))}
}

// turboOutputs is Turborepo with the tree as the output turbo/out, if it is installed.
func (b *bench) turboOutputs() []side {
	if !installed(turboProgram()) {
		return nil
	}
	dir := b.path("turbo")
	writeTurboProject(dir, fmt.Sprintf("cp -r '%s/src' out", b.tree(1)), `{"outputs": ["out/**"]}`)
	rig.Write(filepath.Join(dir, ".npmrc"), "update-notifier=false\n")
	b.commitAll(dir)
	return []side{b.turboHit(dir)}
}

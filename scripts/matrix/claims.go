//go:build linux

package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

// claims lists the scripts that try what the table of tools says of programs that are too large or too slow for
// testdata/script. Each is the file of its name in the directory claims.
func claims() []project {
	return []project{
		{name: "bundlers", needs: "npm", npm: true},
		{name: "cargo", needs: "cargo rustc"},
		{name: "clang", needs: "clang"},
		{name: "go", needs: "go gcc"},
		{name: "javac", needs: "javac jar"},
		{name: "mypy", needs: "mypy"},
		{name: "ninja", needs: "ninja"},
		{name: "node", needs: "npm", npm: true},
		{name: "translators", needs: "pandoc protoc"},
	}
}

// tryClaims runs the scripts, and counts those that fail.
func tryClaims(scripts []project) (faults int) {
	home := rig.Must(os.UserHomeDir())
	for _, p := range scripts {
		cmd := exec.Command("bash", "-c", `. testdata/claims.sh; . "$0"`, "scripts/matrix/claims/"+p.name+".sh")
		cmd.Env = append(rig.Environ(rig.Must(filepath.Abs(*bin)), home),
			"USER_HOME="+home, "NODE_MODULES="+rig.Must(filepath.Abs(*npmDir))+"/node_modules", "RUSTUP_HOME="+cmp.Or(os.Getenv("RUSTUP_HOME"), home+"/.rustup"))
		if output, err := cmd.CombinedOutput(); err != nil {
			fmt.Fprintf(os.Stderr, "%s, in claims: %v: %s\n", p.name, err, output)
			faults++
		} else {
			fmt.Printf("the claims about %s hold\n", p.name)
		}
	}
	return faults
}

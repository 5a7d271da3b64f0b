// Test runs go test with the given arguments, and exits as that does. It prints
// the usual output, and then how many tests were skipped and what they need.
package main

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/cachier-cli/cachier/internal/prereq"
)

func main() {
	// Only -json tells of skipped tests, and it does so for cached results too.
	goTest := exec.Command("go", append([]string{"test", "-json"}, os.Args[1:]...)...)
	goTest.Env = append(os.Environ(), prereq.MachineVar+"="+machineState())
	report := newReport(os.Stdout)
	goTest.Stdout, goTest.Stderr = report, os.Stderr
	err := goTest.Run()
	if goTest.ProcessState == nil || !goTest.ProcessState.Exited() {
		fmt.Fprintln(os.Stderr, "go test:", err)
		os.Exit(1)
	}
	report.skips.print(os.Stdout)
	os.Exit(goTest.ProcessState.ExitCode())
}

// machineState returns text that changes with the user, the programs on PATH, and Debian's installed packages.
func machineState() string {
	state := fmt.Sprint(os.Geteuid())
	for _, path := range append(filepath.SplitList(os.Getenv("PATH")), "/var/lib/dpkg/status") {
		if info, err := os.Stat(path); err == nil {
			state += fmt.Sprintln(path, info.ModTime().UnixNano())
		}
	}
	return fmt.Sprintf("%x", sha256.Sum256([]byte(state)))
}

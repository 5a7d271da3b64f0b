package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"golang.org/x/sys/windows"
)

const (
	exe        = ".exe"
	fileScheme = "file:///"
)

var programs = []string{".", "./cmd/cachier-remote", "./internal/e2e/toolbox"}

func installTools() error {
	if out, err := exec.Command(filepath.Join(binDir, "toolbox.exe")).CombinedOutput(); err != nil {
		return fmt.Errorf("toolbox: %w\n%s", err, out)
	}
	return nil
}

// systemEnv makes sh the shell of -c. A script gets the system's own with env ComSpec=$CMD.
func (m machine) systemEnv() []string {
	home, tmp := filepath.Join(m.state, "home"), filepath.Join(m.state, "tmp")
	return []string{
		"ComSpec=" + filepath.Join(binDir, "sh.exe"), "CMD=" + os.Getenv("ComSpec"),
		"PATHEXT=" + os.Getenv("PATHEXT"), "TMP=" + tmp, "TEMP=" + tmp, "USERPROFILE=" + home,
		"AppData=" + filepath.Join(home, "Roaming"), "LocalAppData=" + filepath.Join(home, "Local"),
	}
}

func underWine() bool {
	return windows.NewLazySystemDLL("ntdll.dll").NewProc("wine_get_version").Find() == nil
}

func resetProcess() {}

func awaitForks() {}

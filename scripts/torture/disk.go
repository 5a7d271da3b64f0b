//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/cachier-cli/cachier/internal/prereq"
	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

const ownMountsVariable = "TORTURE_OWN_MOUNTS"

// rerunWithOwnMounts runs this program again in a mount namespace, where it can
// have a small disk that no one else sees. It reports whether it did.
func rerunWithOwnMounts() (code int, ok bool) {
	if os.Getenv(ownMountsVariable) != "" {
		return 0, false
	}
	self, err := os.Executable()
	if err != nil {
		return 0, false
	}
	cmd := exec.Command(self, os.Args[1:]...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.Env = append(os.Environ(), ownMountsVariable+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags = syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	if cmd.Start() != nil {
		return 0, false
	}
	_ = cmd.Wait() // the exit code says it all
	return cmd.ProcessState.ExitCode(), true
}

// A disk holds the caches.
type disk struct {
	dir   string
	small bool // it is a filesystem of our own, and so may be filled
}

func mountDisk(dir string) disk {
	rig.Check(os.Mkdir(dir, 0o700))
	if os.Getenv(ownMountsVariable) != "" && syscall.Mount("torture", dir, "tmpfs", 0, "size=64m,mode=700") == nil {
		return disk{dir, true}
	}
	if prereq.Required() {
		rig.Check(errors.New("in CI the disk must be filled, and no private mount is allowed here"))
	}
	fmt.Println("no private mount is allowed here, so the disk will not be filled")
	return disk{dir, false}
}

func (d disk) unmount() {
	if d.small {
		rig.Check(syscall.Unmount(d.dir, syscall.MNT_DETACH))
	}
}

// fill leaves no space on a small disk for a while.
func (d disk) fill(hold time.Duration) {
	f := rig.Must(os.CreateTemp(d.dir, "filler"))
	defer f.Close()
	rig.Check(os.Remove(f.Name()))
	zeros := make([]byte, 1<<20)
	for {
		if _, err := f.Write(zeros); err != nil {
			break
		}
	}
	time.Sleep(hold)
}

//go:build linux && (amd64 || arm64)

package tracer

import (
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// terminalReads finds out whether a run has read from a terminal. To stop at every read would slow every program. So
// it asks inotify about each terminal that the run has open, which tells of a read by any process.
type terminalReads struct {
	inotify *os.File
	watched []watchedTerminal
	// makesOwn says that the run has opened /dev/ptmx, so the pseudo-terminals that it opens by name are its own.
	makesOwn bool
}

type watchedTerminal struct {
	watch int32
	// group is the run's process group, and wasBackground says that another group had the terminal when the watch began.
	group         int
	wasBackground bool
}

// watchInheritedTerminals watches the terminals that t has from its caller. Its stdout and stderr are cachier's own.
func (w *session) watchInheritedTerminals(t *thread) {
	open, _ := os.ReadDir(t.proc("fd"))
	for _, e := range open {
		if e.Name() != "1" && e.Name() != "2" {
			w.watchIfTerminal(t, t.proc("fd/"+e.Name()))
		}
	}
}

// noteDevice is told that t opens a path below /dev for reading.
func (w *session) noteDevice(t *thread, path string) {
	switch {
	case path == "/dev/ptmx":
		w.terminals.makesOwn = true
	case path == "/dev/tty", strings.HasPrefix(path, "/dev/pts/") && !w.terminals.makesOwn:
		w.watchIfTerminal(t, path)
	}
}

func (w *session) watchIfTerminal(t *thread, path string) {
	const console, alternate, firstPseudo, lastPseudo = 4, 5, 136, 143 // These are major device numbers.
	var st unix.Stat_t
	if unix.Stat(path, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFCHR {
		return
	} else if major := unix.Major(st.Rdev); major != console && major != alternate && (major < firstPseudo || major > lastPseudo) {
		return
	}
	// Shells open /dev/tty as they start. Without a controlling terminal that fails, and what others read there is not ours.
	foreground, controlled := foregroundGroup()
	if path == "/dev/tty" && !controlled {
		return
	}
	reads := &w.terminals
	if w.reported || w.rec.Refused() {
		return
	}
	if reads.inotify == nil {
		fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
		if err != nil {
			w.rec.Refuse("it had a terminal open, and whether it read from that can't be told: %v", err)
			return
		}
		reads.inotify = os.NewFile(uintptr(fd), "inotify")
	}
	watch, err := unix.InotifyAddWatch(int(reads.inotify.Fd()), path, unix.IN_ACCESS)
	if err != nil {
		w.rec.Refuse("it had a terminal open, and whether it read from that can't be told: %v", err)
	} else if !slices.ContainsFunc(reads.watched, func(known watchedTerminal) bool { return known.watch == int32(watch) }) {
		group, _ := unix.Getpgid(t.id)
		reads.watched = append(reads.watched, watchedTerminal{int32(watch), group, controlled && foreground != group})
	}
}

// foregroundGroup returns the process group that may read the controlling terminal, if there is such a terminal.
func foregroundGroup() (group int, ok bool) {
	tty, err := unix.Open("/dev/tty", unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, false
	}
	defer closeAll(tty)
	foreground, err := unix.IoctlGetUint32(tty, unix.TIOCGPGRP)
	return int(foreground), err == nil
}

// refuseIfTerminalWasRead ends the watching. It passes over what was typed to others while the run was in the background.
func (w *session) refuseIfTerminalWasRead() {
	reads := &w.terminals
	if reads.inotify == nil {
		return
	}
	fd := int(reads.inotify.Fd())
	if unread, err := unix.IoctlGetInt(fd, unix.TIOCINQ); unread > 0 || err != nil {
		foreground, _ := foregroundGroup()
		if slices.ContainsFunc(reads.watched, func(t watchedTerminal) bool { return !t.wasBackground || t.group == foreground }) {
			w.rec.Refuse("it read from the terminal")
		}
	}
	go reads.inotify.Close() // Closing takes the kernel milliseconds.
	reads.inotify = nil
}

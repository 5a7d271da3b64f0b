package proc

import (
	"errors"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// keptFile is a file that an adopted process keeps as its stdout, so that it can seek in it and map it. The file's final
// bytes are the process's output only if nothing else wrote to it, and no system call tells who wrote to a file. But any
// other writer must either open the file, which inotify reports, or have it open already. A process that has it open,
// such as the shell that redirected it, can't write or fork while it sleeps.
type keptFile struct {
	file    *os.File
	path    string
	inotify *os.File // nil if the file can't be watched

	// shared says that other writers can't be ruled out. Otherwise holders has the state of each process that has the
	// file open, including the adopted one.
	shared  bool
	holders map[process]activity
}

// activity is the state of a process's threads, and how often each has been scheduled. It changes whenever one of them runs.
type activity string

func (p process) activity() activity {
	var all strings.Builder
	for _, thread := range p.threads() {
		for line := range strings.Lines(thread.read("status")) {
			if strings.HasPrefix(line, "State:") || strings.Contains(line, "ctxt_switches:") {
				all.WriteString(line)
			}
		}
	}
	return activity(all.String())
}

func (a activity) isAsleep() bool {
	return a != "" && strings.Count(string(a), "State:") == strings.Count(string(a), "State:\tS")
}

// RecordFile records the stdout of a Command that has KeepFile set. It calls run, which must adopt the process, and
// report whether that and all that it started have ended. If so, RecordFile passes the file's bytes to c.Record. It
// returns why they would not do for a replay, or "".
func RecordFile(c Command, run func() (ended bool)) (unfit string) {
	k := keepFile(c)
	defer k.close()
	if ended := run(); !ended {
		return ""
	}
	return k.record(c)
}

// keepFile begins to watch c's stdout, before the process runs. The caller must call close.
func keepFile(c Command) *keptFile {
	file := c.Streams.file(Stdout)
	k := &keptFile{file: file, path: "/proc/self/fd/" + strconv.Itoa(int(file.Fd())), holders: map[process]activity{}}
	if fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK); err == nil {
		k.inotify = os.NewFile(uintptr(fd), "inotify")
		_, err = unix.InotifyAddWatch(fd, k.path, unix.IN_OPEN|unix.IN_ATTRIB|unix.IN_MOVE_SELF)
		k.shared = err != nil
	}
	ours := 1
	if c.Merged {
		ours++
	}
	info, err := file.Stat()
	// Any further descriptor of ours is another step's, for which we may write.
	k.shared = k.shared || k.inotify == nil || err != nil || k.hasOtherOpening() || !k.noteHolders(info) ||
		len(self.descriptorsOf(info)) > ours || !IsFreshFile(file)
	return k
}

// hasOtherOpening reports whether the file is known to be open other than through our descriptor and its copies.
func (k *keptFile) hasOtherOpening() bool {
	_, err := unix.FcntlInt(k.file.Fd(), unix.F_SETLEASE, unix.F_WRLCK)
	if err == nil {
		_, _ = unix.FcntlInt(k.file.Fd(), unix.F_SETLEASE, unix.F_UNLCK)
	}
	return errors.Is(err, unix.EAGAIN)
}

// noteHolders fills in k.holders. It reports whether it found them all, and all but the adopted process are asleep.
func (k *keptFile) noteHolders(file os.FileInfo) bool {
	const maxRounds, patience = 32, 200 * time.Millisecond
	search, giveUp := newHolderSearch(file), time.Now().Add(patience)
	// A holder may fork before it is noted, so the search goes on until it meets no new process.
	for range maxRounds {
		found, sawNew := search.next()
		if !sawNew {
			return len(k.holders) > 0
		}
		for _, h := range found {
			k.holders[h.process] = ""
		}
		// The parent may still be on its way to wait for the process.
		for awake := k.noteAwake(file); awake > 1; awake = k.noteAwake(file) {
			if awake > 2 || time.Now().After(giveUp) {
				return false
			}
			time.Sleep(time.Millisecond)
		}
	}
	return false
}

// noteAwake notes the activity of each holder that was not yet seen asleep, and returns how many are still awake.
func (k *keptFile) noteAwake(file os.FileInfo) (awake int) {
	for p, noted := range k.holders {
		if noted.isAsleep() {
			continue
		}
		k.holders[p] = p.activity()
		if len(p.descriptorsOf(file)) == 0 {
			delete(k.holders, p)
		} else if !k.holders[p].isAsleep() {
			awake++
		}
	}
	return awake
}

func (k *keptFile) record(c Command) (unfit string) {
	const elsewhere = "something else may have written to the file on its standard output"
	if k.inotify == nil || bytesAvailable(int(k.inotify.Fd())) > 0 {
		return "the file on its standard output may have been opened again, renamed or given other attributes"
	}
	before, err := k.file.Stat()
	offset, _ := k.file.Seek(0, io.SeekCurrent)
	switch {
	case err == nil && before.Size() == 0 && offset == 0:
		return ""
	case err != nil, k.shared, k.othersRan():
		return elsewhere
	case offset != before.Size():
		return "it did not stop at the end of the file on its standard output"
	}
	reader, err := os.Open(k.path)
	if err != nil {
		return "the file on its standard output can't be read"
	}
	defer reader.Close()
	buf, total := make([]byte, chunkSize), int64(0)
	for n, _ := reader.Read(buf); n > 0; n, _ = reader.Read(buf) {
		c.Record(Stdout, buf[:n])
		total += int64(n)
	}
	if after, err := k.file.Stat(); err != nil || total != before.Size() || !after.ModTime().Equal(before.ModTime()) {
		return elsewhere
	}
	return ""
}

// othersRan reports whether any holder has run, other than the one that was not asleep, which is the adopted process.
func (k *keptFile) othersRan() bool {
	for p, noted := range k.holders {
		if noted.isAsleep() && p.activity() != noted {
			return true
		}
	}
	return false
}

func (k *keptFile) close() {
	if k.inotify != nil {
		go k.inotify.Close() // Closing takes the kernel milliseconds.
	}
}

package proc

import (
	"io/fs"
	"os"
	"strconv"
	"strings"
)

// process is a process's or a thread's directory in /proc.
type process string

const self process = "/proc/self"

// list returns the names in one of p's directories, or none if p has ended or is another user's.
func (p process) list(dir string) []string {
	f, err := os.Open(string(p) + "/" + dir)
	if err != nil {
		return nil
	}
	defer f.Close()
	names, _ := f.Readdirnames(0)
	return names
}

func (p process) read(name string) string {
	text, _ := os.ReadFile(string(p) + "/" + name)
	return string(text)
}

func (p process) threads() (threads []process) {
	for _, id := range p.list("task") {
		threads = append(threads, p+process("/task/"+id))
	}
	return threads
}

// started returns when p started, in clock ticks since boot, or zero if it has ended.
func (p process) started() int {
	const place = 19 // among the fields that follow the program's name
	stat := p.read("stat")
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	if len(fields) <= place {
		return 0
	}
	ticks, _ := strconv.Atoi(fields[place])
	return ticks
}

// descriptorsOf returns the descriptors by which p has a file open.
func (p process) descriptorsOf(file fs.FileInfo) (fds []int) {
	for _, name := range p.list("fd") {
		if info, err := os.Stat(string(p) + "/fd/" + name); err == nil && os.SameFile(info, file) {
			fd, _ := strconv.Atoi(name)
			fds = append(fds, fd)
		}
	}
	return fds
}

// holder is a process that has some file open.
type holder struct {
	process
	pid int
	fds []int
}

// holderSearch finds the processes that have a file open. It passes over us, and over the processes that are older than
// we are, which can't have inherited the file from a process of ours.
type holderSearch struct {
	file fs.FileInfo
	seen map[int]bool
}

func newHolderSearch(file fs.FileInfo) holderSearch {
	return holderSearch{file, map[int]bool{os.Getpid(): true}}
}

// next returns the holders among the processes that no earlier call has seen, and reports whether there were any such processes.
func (s holderSearch) next() (holders []holder, sawNew bool) {
	since := self.started()
	for _, name := range process("/proc").list("") {
		pid, err := strconv.Atoi(name)
		if err != nil || s.seen[pid] {
			continue
		}
		s.seen[pid], sawNew = true, true
		if p := process("/proc/" + name); p.started() >= since {
			if fds := p.descriptorsOf(s.file); len(fds) > 0 {
				holders = append(holders, holder{p, pid, fds})
			}
		}
	}
	return holders, sawNew
}

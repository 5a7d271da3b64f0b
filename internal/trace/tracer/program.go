//go:build linux && (amd64 || arm64)

package tracer

import (
	"os"
	"sync"

	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace/record"
)

// start tells rec that t, which is stopped, runs the executable at path, and returns the identified program. It reads
// the arguments from /proc and not from the exec call, so a recording may begin after that call.
func (t *thread) start(rec *record.Recorder, path string, parent *record.Program) *record.Program {
	words := func(file string) []string {
		words, err := t.words(file)
		if err != nil && !isGone(err) {
			rec.Refuse("%s can't be inspected: %v", commandName(t.id), err)
		}
		return words
	}
	env := sync.OnceValue(func() proc.Env { return words("environ") })
	return rec.Start(record.Exec{
		Exec:   tools.Exec{Executable: path, Args: words("cmdline"), Dir: t.dir},
		Getenv: func(name string) string { return env().Get(name) }, Parent: parent,
	})
}

// dir returns t's working directory, or "" if t has ended.
func (t *thread) dir() string {
	dir, _ := os.Readlink(t.proc("cwd"))
	return dir
}

// programOf returns the program that t runs, or nil if that can't be found out. Until its first exec, t runs the
// program of the process that created it.
func (w *session) programOf(t *thread) *record.Program {
	if t.program != nil || !w.started { // Until then it is the launcher, or the driver of a step.
		return t.program
	}
	maker, _ := t.status("Tgid", 10)
	if maker == t.id {
		maker, _ = t.status("PPid", 10)
	}
	if known := w.threads[maker]; known != nil {
		t.program = w.programOf(known)
	}
	// The creating process may have ended since, or gone on to another program.
	if path, err := os.Readlink(t.proc("exe")); err == nil && (t.program == nil || t.program.Executable != path) {
		t.program = t.start(w.rec, path, nil)
	}
	return t.program
}

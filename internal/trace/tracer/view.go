//go:build linux && (amd64 || arm64)

package tracer

import (
	"os"
	"strings"
	"sync"
)

// ownView is the view of the tracer's process, which is also cachier's.
var ownView = sync.OnceValue(func() string {
	me := &thread{id: os.Getpid()}
	status, _ := me.readProc("status")
	return me.view(string(status))
})

// view describes what decides which files t sees and may use: its namespaces, its root directory and its credentials.
// cachier checks and restores a step's files itself, which is right only if it has the same view.
func (t *thread) view(status string) string {
	var view strings.Builder
	for _, name := range []string{"root", "ns/mnt", "ns/user", "ns/uts", "ns/pid"} {
		link, _ := os.Readlink(t.proc(name))
		view.WriteString(link + "\n")
	}
	for _, field := range []string{"Uid", "Gid", "Groups", "CapEff"} {
		view.WriteString(statusField(status, field) + "\n")
	}
	return view.String()
}

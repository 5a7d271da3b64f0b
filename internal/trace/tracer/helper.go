//go:build linux && (amd64 || arm64)

package tracer

import (
	"errors"
	"os"
	"runtime"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/proc"
)

// The hidden modes, as first arguments.
const (
	launchMode  = "__trace-launch"
	commandMode = "__trace-watch"
	buildMode   = "__trace-build"
)

// The tracer's answers to the launcher.
const (
	withFilter    = 1
	withoutFilter = 2 // a build's steps get it one by one
)

// The tracer's descriptors.
const (
	controlFD   = 0
	handshakeFD = 1
)

const maxFailure = 4096 // a pipe takes this much in one piece

// The hidden modes start here rather than in main, for two reasons. Only during
// initialisation is a goroutine sure to be on the first thread, and an exec from
// any other would lose the signal that kills the command along with cachier. And
// they are spared the start-up of the packages that come later.
func init() {
	if len(os.Args) < 2 {
		return
	}
	switch os.Args[1] {
	case launchMode:
		runtime.LockOSThread()
		os.Exit(launch(os.Args[2:]))
	case commandMode:
		runtime.LockOSThread() // a tracee obeys one thread
		traceCommand()
		os.Exit(0)
	case buildMode:
		traceBuild()
		os.Exit(0)
	}
}

// launch becomes the command, traced if the tracer can seize us. Its arguments
// are the tracer's id, two descriptors, the program and the program's arguments.
func launch(args []string) (code int) {
	const badUsage = proc.CodeOwnError
	if len(args) < 5 {
		return badUsage
	}
	var numbers [3]int
	for i := range numbers {
		var err error
		if numbers[i], err = strconv.Atoi(args[i]); err != nil {
			return badUsage
		}
	}
	tracer, handshake, failure := numbers[0], numbers[1], numbers[2]
	unix.CloseOnExec(handshake)
	unix.CloseOnExec(failure)

	// Under Yama, only an ancestor may trace us unless we say otherwise.
	_ = unix.Prctl(unix.PR_SET_PTRACER, uintptr(tracer), 0, 0, 0)
	program := filter(unix.SECCOMP_RET_TRACE)
	switch awaitSeizure(os.NewFile(uintptr(handshake), "tracer")) {
	case withFilter:
		_ = install(program) // the tracer notices if no call stops
	case withoutFilter:
		_ = unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
	}

	_, err := proc.Exec(proc.Command{Path: args[3], Args: args[4:]})
	code = badUsage
	if start, ok := errors.AsType[*proc.StartError](err); ok {
		code, err = start.Code, start.Err
	}
	message := append([]byte{byte(code)}, err.Error()...)
	_, _ = unix.Write(failure, message[:min(len(message), maxFailure)])
	return code
}

// awaitSeizure returns the tracer's answer, or zero if it can't trace us.
func awaitSeizure(handshake *os.File) byte {
	defer func() { _ = handshake.Close() }()
	if _, err := handshake.Write(order.AppendUint32(nil, uint32(os.Getpid()))); err != nil {
		return 0
	}
	var answer [1]byte
	_, _ = handshake.Read(answer[:])
	return answer[0]
}

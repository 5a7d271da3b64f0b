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

// These first arguments select the hidden modes, in which cachier's executable is a launcher or a tracer.
const (
	launchMode  = "__trace-launch"
	commandMode = "__trace-watch"
	buildMode   = "__trace-build"
)

// The tracer's answers to the launcher.
const (
	withFilter    = 1
	withoutFilter = 2 // Each step of a build gets the filter later, if it is traced.
)

// The tracer's descriptors.
const (
	controlFD   = 0
	handshakeFD = 1
)

// maxFailure bounds the launcher's error message. A pipe takes this many bytes in one atomic write.
const maxFailure = 4096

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
		runtime.LockOSThread() // Only the thread that attached may make ptrace requests.
		traceCommand()
		os.Exit(0)
	case buildMode:
		traceBuild()
		os.Exit(0)
	}
}

// launch is the launcher's main function. It waits for the tracer to attach, and execs the command whether or not that
// worked. It returns only if it can't exec, with the exit code. Its arguments are the tracer's process id, the
// handshake and failure descriptors, the program's path and the program's arguments.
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
	if awaitSeizure(os.NewFile(uintptr(handshake), "tracer")) == withFilter {
		_ = install(program) // the tracer notices if no call stops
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

// awaitSeizure sends the tracer this process's id. It returns the tracer's answer, or zero if the tracer could not
// attach.
func awaitSeizure(handshake *os.File) byte {
	defer func() { _ = handshake.Close() }()
	if _, err := handshake.Write(order.AppendUint32(nil, uint32(os.Getpid()))); err != nil {
		return 0
	}
	var answer [1]byte
	_, _ = handshake.Read(answer[:])
	return answer[0]
}

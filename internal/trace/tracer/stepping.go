//go:build linux && (amd64 || arm64)

package tracer

import (
	"runtime"
	"sync"

	"golang.org/x/sys/unix"
)

// A process under the filter can be given to a tracer of the command's only by way of a listener, and a process can have
// only one. Where cachier itself runs below a listener, as on WSL 2, a session therefore does without the filter. It stops its
// tracees at every system call, and applies the filter's program itself. That is slower, but it can let go of them at any time.

// canHandOver reports whether a process here can get a listener that lets its calls continue.
var canHandOver = sync.OnceValue(func() bool {
	if mode, err := unix.PrctlRetInt(unix.PR_GET_SECCOMP, 0, 0, 0, 0); !isLinux(5, 5) || err == nil && mode == 0 {
		return isLinux(5, 5)
	}
	// The only way to know is to try, on a thread that then ends, as a locked one does with its goroutine.
	result := make(chan bool)
	go func() {
		runtime.LockOSThread()
		listener, err := installWith([]instruction{answer(unix.SECCOMP_RET_ALLOW)}, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER)
		if err == nil {
			closeAll(listener)
		}
		result <- err == nil
	}()
	return <-result
})

var traceFilter = sync.OnceValue(func() []instruction { return filter(unix.SECCOMP_RET_TRACE) })

// enterUnfiltered is enter for a call that no filter has seen.
func (w *session) enterUnfiltered(t *thread, info callInfo) (held bool) {
	switch action := evaluate(traceFilter(), info); action & unix.SECCOMP_RET_ACTION_FULL {
	case unix.SECCOMP_RET_TRACE:
		return w.enter(t)
	case unix.SECCOMP_RET_ERRNO:
		_ = fail(t.id, unix.Errno(action&unix.SECCOMP_RET_DATA))
	}
	return false
}

// evaluate runs a filter's program on a call, as the kernel would. It knows only the instructions that filter.go makes.
func evaluate(program []instruction, info callInfo) (action uint32) {
	var loaded uint32
	for at := 0; ; at++ {
		in, holds := program[at], false
		switch in.Code {
		case answer(0).Code:
			return in.K
		case load(0).Code:
			switch in.K {
			case offsetNumber:
				loaded = uint32(info.number)
			case offsetArch:
				loaded = info.arch
			default:
				loaded = uint32(info.args[(in.K-offsetArgs)/8])
			}
			continue
		case jump(unix.BPF_JEQ, 0, 0, 0).Code:
			holds = loaded == in.K
		case jump(unix.BPF_JGT, 0, 0, 0).Code:
			holds = loaded > in.K
		case jump(unix.BPF_JGE, 0, 0, 0).Code:
			holds = loaded >= in.K
		case jump(unix.BPF_JSET, 0, 0, 0).Code:
			holds = loaded&in.K != 0
		}
		if holds {
			at += int(in.Jt)
		} else {
			at += int(in.Jf)
		}
	}
}

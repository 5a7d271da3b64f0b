//go:build unix

package proc

import (
	"errors"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// witnessAfter spares quick commands the half millisecond that a witness costs.
const witnessAfter = 20 * time.Millisecond

// A witness is an idle shell in our process group. A signal that ends it went
// to the whole group, as Ctrl-C does, so the command has had it already. Nothing
// else can tell us that, and it matters: many programs take a second signal to
// mean "skip the clean-up".
//
// It also kills the command if we are killed, which macOS won't do for us.
type witness struct {
	pid   int
	stdin pipe
}

// witnessScript traps the two signals that shells treat specially. It reads twice
// because only the end of its input fails both times.
const witnessScript = `trap 'exit 130' INT; trap 'exit 131' QUIT; read x || read x || kill -9 "$1"; :`

// startWitness returns nil, which has seen nothing, if it can't start one.
func startWitness(command int) *witness {
	stdin, err := newPipe()
	if err != nil {
		return nil
	}
	args := append(Shell(witnessScript), "witness", strconv.Itoa(command))
	pid, err := spawnWithoutInherited(args, []string{}, stdin.r, nil, nil)
	if err != nil {
		stdin.close()
		return nil
	}
	return &witness{pid, stdin}
}

// saw ends w, and reports whether it had been sent sig.
func (w *witness) saw(sig syscall.Signal) bool {
	if w == nil {
		return false
	}
	// A signal that is on its way takes effect before this line is read.
	_, _ = w.stdin.w.WriteString("\n")
	status := w.end(unix.SIGCONT)
	return status.Signaled() && status.Signal() == sig || status.ExitStatus() == KilledBy(sig).Code
}

func (w *witness) dismiss() {
	if w != nil {
		w.end(unix.SIGKILL)
	}
}

func (w *witness) end(sig syscall.Signal) (status unix.WaitStatus) {
	defer w.stdin.close()
	_ = unix.Kill(w.pid, sig)
	for {
		if _, err := unix.Wait4(w.pid, &status, 0, nil); !errors.Is(err, unix.EINTR) {
			return status
		}
	}
}

//go:build unix

package proc

import (
	"errors"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// witnessAfter is how long a command runs before we start a witness. The delay saves quick commands the
// half millisecond that a witness costs.
const witnessAfter = 20 * time.Millisecond

// A witness is an idle shell in our process group, which shows whether a signal was sent to us alone or
// to the whole group, as Ctrl-C is. If the signal also ended the witness, the command has received it
// too, and we must not forward it. There is no other way to find this out, and it matters: many
// programs take a second signal to mean "skip the clean-up".
//
// The witness also kills the command if we are killed, which macOS won't do for us.
type witness struct {
	pid   int
	stdin pipe // the shell's input, which ends if we die
}

// witnessScript traps the two signals that shells treat specially. It reads twice because a signal can
// make one read fail. Both fail only at the end of its input, which means that we have died.
const witnessScript = `trap 'exit 130' INT; trap 'exit 131' QUIT; read x || read x || kill -9 "$1"; :`

// startWitness starts a witness for the command with the given process id. It returns nil if it can't,
// and saw and dismiss accept a nil witness.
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

// saw makes the witness exit, and reports whether it had been sent sig.
func (w *witness) saw(sig syscall.Signal) bool {
	if w == nil {
		return false
	}
	// The shell exits on reading this line, but acts on any pending signal first.
	_, _ = w.stdin.w.WriteString("\n")
	status := w.end(unix.SIGCONT)
	return status.Signaled() && status.Signal() == sig || status.ExitStatus() == KilledBy(sig).Code
}

func (w *witness) dismiss() {
	if w != nil {
		w.end(unix.SIGKILL)
	}
}

// end sends sig to the witness, waits for it to exit, and returns its status.
func (w *witness) end(sig syscall.Signal) (status unix.WaitStatus) {
	defer w.stdin.close()
	_ = unix.Kill(w.pid, sig)
	for {
		if _, err := unix.Wait4(w.pid, &status, 0, nil); !errors.Is(err, unix.EINTR) {
			return status
		}
	}
}

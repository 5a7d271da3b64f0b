//go:build unix

package proc

import (
	"os"
	"os/signal"
	"syscall"
	"time"
)

// Die ends this process by the signal that ended the command, without a core dump. If e has no signal,
// or the signal doesn't kill us, Die returns the code to exit with.
func Die(e Exit) int {
	if e.Signal == 0 {
		return e.Code
	}
	raise(e.Signal)
	return KilledBy(e.Signal).Code
}

// initSignals makes SIGQUIT (Ctrl-\) affect us as it would affect the command, while no command is
// running. A shell starts background jobs with both SIGINT and SIGQUIT ignored. Go's runtime preserves
// that only for SIGINT, so we infer the one from the other.
func initSignals() {
	if signal.Ignored(syscall.SIGINT) {
		signal.Ignore(syscall.SIGQUIT)
	} else {
		useDefaultQuit()
	}
}

// Interruptions are the signals that interrupt a run. We forward them to the command, and the run is
// not stored even if the command handles the signal and succeeds.
var Interruptions = []os.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM}

// forwarder catches the signals that we are sent during a run, and passes them on to the command. It
// uses a witness to avoid sending a signal that the command has already received.
type forwarder struct {
	caught      chan os.Signal
	terminal    *terminal
	witness     *witness
	release     func() // undoes useRuntimeQuit
	interrupted bool
}

func catchSignals(pty bool) *forwarder {
	f := &forwarder{caught: make(chan os.Signal, 16), release: useRuntimeQuit()}
	for _, sig := range Interruptions {
		// Catching an ignored signal would undo nohup for the command.
		if !signal.Ignored(sig) {
			signal.Notify(f.caught, sig)
		}
	}
	if pty {
		signal.Notify(f.caught, syscall.SIGWINCH)
	}
	return f
}

// forwardWhile forwards signals to process pid until wait returns.
func (f *forwarder) forwardWhile(pid int, wait func() Exit) Exit {
	ended := make(chan Exit)
	go func() { ended <- wait() }()
	defer func() { f.witness.dismiss() }()
	slow := time.After(witnessAfter)
	for {
		select {
		case exit := <-ended:
			return exit
		case <-slow:
			f.witness = startWitness(pid)
		case sig := <-f.caught:
			f.forward(pid, sig.(syscall.Signal))
		}
	}
}

// forward sends sig to process pid, unless the witness shows that sig went to the whole process group
// and pid is in that group. For SIGWINCH it first resizes the pseudo-terminal.
func (f *forwarder) forward(pid int, sig syscall.Signal) {
	interrupts := f.note(sig)
	if !interrupts {
		f.terminal.resize()
	} else if f.witness != nil {
		toGroup := f.witness.saw(sig)
		f.witness = startWitness(pid)
		// Some commands, such as timeout, leave the group.
		group, _ := syscall.Getpgid(pid)
		if toGroup && group == Group() {
			return
		}
	}
	_ = syscall.Kill(pid, sig)
}

// note records sig, and reports whether it interrupts the run.
func (f *forwarder) note(sig os.Signal) bool {
	interrupts := sig != syscall.SIGWINCH
	f.interrupted = f.interrupted || interrupts
	return interrupts
}

// await waits, after the command has ended, until drained is closed, and reports whether it was. A
// stalled reader must not make us unkillable, so await gives up a second after a signal. A signal that
// arrives during the wait then replaces *exit: without cachier, it would have killed the command in a
// blocked write.
func (f *forwarder) await(drained <-chan struct{}, exit *Exit) bool {
	var giveUp <-chan time.Time
	if exit.Signal != 0 && f.interrupted {
		giveUp = time.After(2 * linger)
	}
	late := *exit
	for {
		select {
		case <-drained:
			return true
		case <-giveUp:
			*exit = late
			return false
		case sig := <-f.caught:
			interrupts := f.note(sig)
			// Allow time for the output to drain, since this may be the Ctrl-C that the command has
			// just handled.
			if interrupts && giveUp == nil {
				late, giveUp = KilledBy(sig.(syscall.Signal)), time.After(2*linger)
			}
		}
	}
}

// stop stops catching signals, and reports whether any signal interrupted the run.
func (f *forwarder) stop() bool {
	f.release()
	signal.Stop(f.caught)
	for len(f.caught) > 0 {
		f.note(<-f.caught)
	}
	return f.interrupted
}

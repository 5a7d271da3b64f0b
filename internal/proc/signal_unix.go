//go:build unix

package proc

import (
	"os"
	"os/signal"
	"syscall"
	"time"
)

// Die ends this process by the signal that ended the command, without a core
// dump. If there was none, or it can't kill us, it returns the code to exit with.
func Die(e Exit) int {
	if e.Signal == 0 {
		return e.Code
	}
	raise(e.Signal)
	return KilledBy(e.Signal).Code
}

// initSignals has us take Ctrl-\ as the command would, before and after it runs.
// A shell has its background jobs ignore both keyboard signals, but Go's
// runtime remembers that only of SIGINT.
func initSignals() {
	if signal.Ignored(syscall.SIGINT) {
		signal.Ignore(syscall.SIGQUIT)
	} else {
		useDefaultQuit()
	}
}

// Interruptions are the signals after which a run is not stored, whatever the command made of them.
var Interruptions = []os.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM}

// forwarder passes the signals that we are sent on to the command.
type forwarder struct {
	caught      chan os.Signal
	terminal    *terminal
	witness     *witness
	release     func()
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

// await waits for the output of a command that has ended, and reports whether
// it all went. A stalled reader must not make us unkillable: a signal that comes
// now replaces exit, as it would have met the command still blocked in a write.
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
			// Not at once: this may be the Ctrl-C that the command has just handled.
			if interrupts && giveUp == nil {
				late, giveUp = KilledBy(sig.(syscall.Signal)), time.After(2*linger)
			}
		}
	}
}

// stop ends the catching, and reports whether any signal interrupted the run.
func (f *forwarder) stop() bool {
	f.release()
	signal.Stop(f.caught)
	for len(f.caught) > 0 {
		f.note(<-f.caught)
	}
	return f.interrupted
}

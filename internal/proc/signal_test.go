//go:build unix

package proc

import (
	"io"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/prereq"
)

func TestWeDieAsTheCommandDid(t *testing.T) {
	t.Parallel()
	for _, sig := range []syscall.Signal{
		unix.SIGHUP, unix.SIGQUIT, unix.SIGABRT, unix.SIGKILL, unix.SIGSEGV, unix.SIGPIPE, unix.SIGUSR1, unix.SIGTERM,
	} {
		r := newTrial(t, `ulimit -c 0; exec wrap run sh -c 'kill -`+strconv.Itoa(int(sig))+` $$'`).ends(KilledBy(sig))
		equal(t, "stderr", r.stderr.String(), "")
	}
}

func TestSignalsAreForwarded(t *testing.T) {
	t.Parallel()
	for _, sig := range []syscall.Signal{unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGUSR2} {
		r := newTrial(t, `exec wrap run sh -c 'trap "echo caught; exit 0" `+strconv.Itoa(int(sig))+`; touch ready; while :; do sleep 0.02; done'`).start()
		r.await("ready")
		check(t, r.Process.Signal(sig))
		equal(t, "interrupted", r.prints("caught\n").report().Interrupted, true)
	}
}

func TestIgnoredSignalsStayIgnored(t *testing.T) {
	t.Parallel()
	r := newTrial(t, `trap '' HUP INT QUIT; exec wrap run sh -c 'for s in HUP INT QUIT; do kill -$s $$ $PPID; done; echo alive'`)
	equal(t, "interrupted", r.prints("alive\n").report().Interrupted, false)
}

func TestChildDiesWithUs(t *testing.T) {
	t.Parallel()
	held := testPipe(t)
	r := newTrial(t, `exec wrap run sh -c 'sleep 0.5; touch ready; exec sleep 600'`)
	r.ExtraFiles = append(r.ExtraFiles, held.w)
	r.start().await("ready")
	check(t, held.w.Close())
	check(t, r.Process.Kill())
	r.ends(KilledBy(unix.SIGKILL))
	eventually(t, "the child is gone", func() bool { return pollNow(int(held.r.Fd()), unix.POLLIN) != 0 })
	_, err := held.r.Read(make([]byte, 1))
	equal(t, "read", err, io.EOF)
}

func TestStalledReaderDoesNotMakeUsUnkillable(t *testing.T) {
	t.Parallel()
	for name, command := range map[string]string{"running": "yes", "ended": "head -c 100000 /dev/zero"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newTrial(t, `exec wrap run `+command)
			r.Stdout = testPipe(t).w
			r.start().await("blocked")
			check(t, r.Process.Signal(unix.SIGTERM))
			equal(t, "cut short", r.ends(KilledBy(unix.SIGTERM)).report().CutShort, true)
		})
	}
}

// stopIgnoringSignals lets the tests' children be sent every signal, even under nohup
// or in a background job. A child inherits an ignored signal, but not a handler.
func stopIgnoringSignals() {
	for _, sig := range []os.Signal{unix.SIGHUP, unix.SIGINT} {
		if signal.Ignored(sig) {
			signal.Notify(make(chan os.Signal, 1), sig)
		}
	}
}

// The command takes a second signal badly, and is slow enough to have a witness.
func TestSignalToTheGroupArrivesOnce(t *testing.T) {
	t.Parallel()
	prereq.Program(t, "pgrep")
	for _, sig := range []syscall.Signal{unix.SIGINT, unix.SIGQUIT, unix.SIGTERM} {
		t.Run(sig.String(), func(t *testing.T) {
			t.Parallel()
			r := newTrial(t, `export N=`+strconv.Itoa(int(sig))+`; ulimit -c 0; exec wrap run sh -c '
				trap "trap - $N; sleep 0.3; echo cleaned; exit 0" $N
				until [ $(pgrep -P $PPID | wc -l) = 2 ]; do sleep 0.02; done
				mkfifo never; exec 3<>never; : >ready; read x <&3'`).start()
			r.await("ready")
			check(t, unix.Kill(-r.Process.Pid, sig))
			equal(t, "interrupted", r.prints("cleaned\n").report().Interrupted, true)
		})
	}
}

func TestWitnessKillsTheCommandOnlyIfWeDie(t *testing.T) {
	t.Parallel()
	r := newTrial(t, `await go`).start()
	equal(t, "saw", startWitness(r.Process.Pid).saw(unix.SIGTERM), false)
	startWitness(r.Process.Pid).dismiss()
	r.touch("go")
	r.ends(Exit{})

	r = newTrial(t, `exec sleep 600`).start()
	w := startWitness(r.Process.Pid)
	defer w.dismiss()
	w.stdin.close()
	r.ends(KilledBy(unix.SIGKILL))
}

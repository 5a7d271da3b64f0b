package proc

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"
)

func testSocket(t *testing.T) pipe {
	t.Helper()
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	check(t, err)
	p := pipe{os.NewFile(uintptr(fds[0]), "r"), os.NewFile(uintptr(fds[1]), "w")}
	t.Cleanup(p.close)
	return p
}

func eachSource(t *testing.T, test func(t *testing.T, open func(*testing.T) pipe)) {
	t.Helper()
	t.Run("pipe", func(t *testing.T) { test(t, testPipe) })
	t.Run("socket", func(t *testing.T) { test(t, testSocket) })
}

func openFile(t *testing.T, path string) *os.File {
	t.Helper()
	f, err := os.Open(path)
	check(t, err)
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func fileAt(t *testing.T, content string, offset int64) *os.File {
	t.Helper()
	path := filepath.Join(t.TempDir(), "stdin")
	check(t, os.WriteFile(path, []byte(content), 0o600))
	f := openFile(t, path)
	_, err := f.Seek(offset, io.SeekStart)
	check(t, err)
	return f
}

// runOn runs shell text in this process, and returns what it printed.
func runOn(t *testing.T, in *Stdin, text string) (Result, []byte) {
	t.Helper()
	out := filepath.Join(t.TempDir(), "out")
	args := append(Shell(`exec >"$0"; `+text), out)
	result, err := Run(Command{Path: args[0], Args: args, Stdin: in})
	check(t, err)
	equal(t, "exit", result.Exit, Exit{})
	printed, err := os.ReadFile(out)
	check(t, err)
	return result, printed
}

func TestClassifyFilesAndDevices(t *testing.T) {
	tty, err := openTerminal(windowSize())
	check(t, err)
	defer tty.close()
	for name, test := range map[string]struct {
		file      *os.File
		kind      StdinKind
		watchable bool
	}{
		"terminal":     {tty.w, StdinInert, true},
		"null":         {openFile(t, os.DevNull), StdinInert, true},
		"directory":    {openFile(t, "."), StdinLive, false},
		"empty":        {fileAt(t, "", 0), StdinInert, true},
		"at its end":   {fileAt(t, "ab", 2), StdinInert, true},
		"at its start": {fileAt(t, "ab", 0), StdinFile, true},
		"part-read":    {fileAt(t, "ab", 1), StdinLive, true},
		"sizeless":     {openFile(t, "/proc/uptime"), StdinLive, true},
		"device":       {openFile(t, "/dev/zero"), StdinLive, false},
	} {
		in := InheritStdin(test.file)
		equal(t, name+": kind", in.Kind(), test.kind)
		equal(t, name+": watchable", in.Watchable(), test.watchable)
		equal(t, name+": waiting", in.Waiting(), test.kind == StdinLive)
		equal(t, name+": pipe id", in.PipeID(), 0)
	}
}

func TestClassifyStreams(t *testing.T) {
	eachSource(t, func(t *testing.T, open func(*testing.T) pipe) {
		p := open(t)
		in := InheritStdin(p.r)
		equal(t, "silent", in.Kind(), StdinLive)
		equal(t, "waiting while silent", in.Waiting(), false)
		equal(t, "same id", InheritStdin(p.r).PipeID(), in.PipeID())
		equal(t, "another's id", InheritStdin(open(t).r).PipeID() == in.PipeID(), false)

		_, err := p.w.WriteString("a")
		check(t, err)
		check(t, p.w.Close())
		equal(t, "waiting", in.Waiting(), true)
		equal(t, "closed but unread", InheritStdin(p.r).Kind(), StdinLive)

		_, err = io.ReadAll(p.r)
		check(t, err)
		equal(t, "ended", InheritStdin(p.r).Kind(), StdinInert)
	})
}

func TestOnlyTakenBytesLeaveTheSource(t *testing.T) {
	eachSource(t, func(t *testing.T, open func(*testing.T) pipe) {
		random := rand.New(rand.NewPCG(1, 2))
		data := make([]byte, 2_000_000)
		for i := range data {
			data[i] = byte(random.Uint32())
		}
		p := open(t)
		go func() {
			for rest := data; len(rest) > 0; {
				n, err := p.w.Write(rest[:min(len(rest), 1+random.IntN(9000))])
				if err != nil {
					break
				}
				rest = rest[n:]
			}
			_ = p.w.Close()
		}()
		var got []byte
		for _, n := range []int{0, 1, 0, 4095, 4096, 4097, 100_000, 0, 1_000_003, 7} {
			result, printed := runOn(t, InheritStdin(p.r), "head -c "+strconv.Itoa(n))
			equal(t, "taken", result.StdinTaken, n > 0)
			got = append(got, printed...)
		}
		result, printed := runOn(t, InheritStdin(p.r), "cat")
		equal(t, "ended empty", result.StdinEndedEmpty, false)
		equal(t, "all bytes, once each", bytes.Equal(append(got, printed...), data), true)
	})
}

func TestSilentSource(t *testing.T) {
	eachSource(t, func(t *testing.T, open func(*testing.T) pipe) {
		p := open(t)
		in := InheritStdin(p.r)
		result, _ := runOn(t, in, "true")
		equal(t, "left open", result, Result{Duration: result.Duration})

		check(t, p.w.Close())
		result, _ = runOn(t, in, "cat")
		equal(t, "closed", result, Result{Duration: result.Duration, StdinEndedEmpty: true})
	})
}

func TestFileOffsetTells(t *testing.T) {
	f := fileAt(t, "a\nb\nc\n", 0)
	result, _ := runOn(t, InheritStdin(f), "read x")
	equal(t, "at its start", result, Result{Duration: result.Duration, StdinOffset: 2})
	result, _ = runOn(t, InheritStdin(f), "true")
	equal(t, "left alone", result.StdinTaken, false)
	result, _ = runOn(t, InheritStdin(f), "read x")
	equal(t, "read on", result.StdinTaken, true)

	_, printed := runOn(t, FileStdin(f), "cat")
	equal(t, "spooled", string(printed), "a\nb\nc\n")

	result, _ = runOn(t, InheritStdin(f), "echo d >>/dev/stdin; cat")
	equal(t, "grown", result.StdinTaken, true)
}

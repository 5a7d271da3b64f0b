package proc

import "os"

const relayMode = "__relay"

// Helper must be the first thing that main calls. If args (not counting the program's name) show that
// this process was started as a relay, Helper does the relay's work and reports true, and main must
// exit with code. Otherwise it sets up signal handling and reports false.
func Helper(args []string) (code int, ok bool) {
	if len(args) == 1 && args[0] == relayMode {
		relay()
		return 0, true
	}
	initSignals()
	return 0, false
}

// startRelay starts a detached process that copies src to dst. Each stream gets its own relay, so that
// its reader sees the end of that stream without waiting for the other.
func startRelay(src, dst *os.File) error {
	return spawnDetached([]string{relayMode}, os.Environ(), src, dst)
}

// relay copies stdin to stdout until stdin ends or stdout's reader leaves. After any other write error
// it drops the bytes and goes on, because exiting would kill the writer with SIGPIPE.
func relay() {
	_ = os.Chdir(string(os.PathSeparator)) // keep no filesystem busy
	buf := make([]byte, chunkSize)
	for {
		n, err := os.Stdin.Read(buf)
		if err != nil {
			return
		}
		if err := writeAll(os.Stdout, buf[:n]); isBrokenPipe(err) {
			return
		}
	}
}

package proc

import "os"

const relayMode = "__relay"

// Helper runs the hidden mode that args (not counting the program's name) ask
// for, or else readies this process to stand in for a command. main must call
// it first, and exit with code if ok.
func Helper(args []string) (code int, ok bool) {
	if len(args) == 1 && args[0] == relayMode {
		relay()
		return 0, true
	}
	initSignals()
	return 0, false
}

// startRelay leaves a process behind that copies src to dst. Each
// stream has its own, so that a reader sees each end as soon as it does.
func startRelay(src, dst *os.File) error {
	return spawnDetached([]string{relayMode}, os.Environ(), src, dst)
}

// relay copies stdin to stdout until the writer or the reader leaves. Any other
// fault loses bytes but spares the writer, which a closed pipe would kill.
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

package proc

import (
	"fmt"
	"time"
)

// Adopt is like Run, for a process that something else has started and that has not yet used its
// standard streams. Adopt calls connect, which must make the given Streams the process's own. It then
// calls wait, which must block until the process ends, and return how it ended. Adopt forwards no
// signals. An error means that the streams could not be set up, and wait was not called.
func Adopt(c Command, connect func(Streams) error, wait func() Result) (r Result, err error) {
	in, err := c.stdin().open()
	if err != nil {
		return r, fmt.Errorf("open stdin: %w", err)
	}
	defer in.finish(&r)
	out, err := newPump(c)
	if err != nil {
		return r, err
	}
	stdout, stderr := out.childEnds()
	if err := connect(Streams{in.file, stdout, stderr}); err != nil {
		out.close()
		return r, err
	}
	began, drained := time.Now(), make(chan struct{})
	go func() {
		defer close(drained)
		out.run()
	}()
	keys := attachKeyboard(out.terminal)
	r = wait()
	r.Typed = keys.detach()
	r.Duration = time.Since(began)
	_ = out.exited.w.Close()
	<-drained
	r.CutShort, r.Survivor = out.cutShort, out.survivor
	out.sink.finish(&r)
	return r, nil
}

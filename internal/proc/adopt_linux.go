package proc

import (
	"fmt"
	"time"
)

// Adopt is like Run, for a process that something else has started and that has not yet used its
// standard streams. Adopt calls connect, which must make the given Streams the process's own, and leave
// alone each stream that is given as c.Streams.In. It then calls wait, which must block until the process
// ends, and return how it ended. Adopt forwards no signals. An error means that the streams could not be
// set up, and wait was not called.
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
	streams := Streams{In: in.file}
	streams.Out, streams.Err = out.childEnds()
	if c.KeepFile {
		streams.Out = c.Streams.In
		if c.Merged {
			streams.Err = c.Streams.In
		}
	}
	mirrors, err := mirrorTerminals(out)
	if err == nil {
		err = connect(streams)
	}
	if err != nil {
		mirrors.finish()
		out.close()
		return r, err
	}
	began, drained := time.Now(), make(chan struct{})
	go func() {
		defer close(drained)
		out.run()
	}()
	r = wait()
	r.Duration = time.Since(began)
	mirrors.finish()
	_ = out.exited.w.Close()
	<-drained
	r.CutShort, r.Survivor = out.cutShort, out.survivor
	out.sink.finish(&r)
	mirrors.report(&r)
	return r, nil
}

// mirrors has a mirror for each of a process's streams that is a recorded terminal.
type mirrors map[*outputPipe]*mirror

// mirrorTerminals starts the mirrors of p's terminals. The caller must call finish, even after an error.
func mirrorTerminals(p *pump) (mirrors, error) {
	all := mirrors{}
	for _, op := range p.pipes {
		if !IsTerminal(op.w) {
			continue
		}
		m, err := newMirror(&terminal{op.pipe}, op.to)
		if err != nil {
			return all, err
		}
		// Echo must be off by the time that the user sees the prompt for a password.
		all[op], op.beforeWrite = m, m.passModes
	}
	return all, nil
}

func (all mirrors) finish() {
	for _, m := range all {
		m.finish()
	}
}

// report fills in the fields of r that concern terminals, once the pump has ended.
func (all mirrors) report(r *Result) {
	for op, m := range all {
		r.Typed = r.Typed || m.typed
		if m.modesSet {
			r.Unfit = "it set the terminal's modes"
		} else if m.resized && op.passed > 0 {
			r.Unfit = "it printed to a terminal whose size changed"
		}
	}
}

//go:build unix

package main

import (
	"io"
	"math/rand/v2"
	"os"
	"syscall"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

func streamRows() []row {
	huge := func(name, about string, must, aim float64, setUp func(*bench) contest) row {
		return row{name: name, about: about, must: must, aim: aim, maxPeak: 64 * mebibyte, rounds: 7, setUp: setUp}
	}
	return []row{
		{
			name: "replay", about: "replaying 256 MiB of stdout into a pipe, verified", must: 3, aim: 1.5, rounds: 11,
			setUp: func(b *bench) contest { return replay(b, 256) },
		},
		huge("huge-record", "a miss with 1 GiB of stdout", 2.5, 1.5, hugeRecord),
		huge("huge-replay", "a hit with 1 GiB of stdout", 3, 1.5, func(b *bench) contest { return replay(b, 1024) }),
		huge("huge-store", "a miss with a 1 GiB output file", 2, 1.2, hugeStore),
		huge("huge-restore", "a hit with a 1 GiB output file", 2, 1.2, hugeRestore),
	}
}

// writeData makes the file data, of so many random MiB, and returns its size.
func (b *bench) writeData(mebibytes int64) int64 {
	size := mebibytes * mebibyte
	if b.quick {
		size /= 32
	}
	f := rig.Must(os.Create(b.path("data")))
	defer f.Close()
	rig.Must(io.CopyN(f, rand.NewChaCha8([32]byte{}), size))
	return size
}

// A drain reads a pipe in large gulps and counts the bytes.
type drain struct {
	gulp [256 << 10]byte
	size int64
}

func (d *drain) Write(p []byte) (int, error) {
	d.size += int64(len(p))
	return len(p), nil
}

func (d *drain) ReadFrom(r io.Reader) (int64, error) {
	return io.CopyBuffer(struct{ io.Writer }{d}, struct{ io.Reader }{r}, d.gulp[:])
}

// piped is the side on which p writes size bytes into a pipe.
func piped(p process, size int64) side {
	d := new(drain)
	s := p.side()
	s.run = func() sample {
		d.size = 0
		took := p.runInto(d)
		if d.size != size {
			rig.Failf("%q wrote %d bytes, want %d", p.args, d.size, size)
		}
		return took
	}
	return s
}

func (b *bench) catData() process { return b.cachier("run", "-c", tally+"cat data") }

func (b *bench) copyData() (call process, baseline side) {
	return b.cachier("run", "-o", "out", "-c", tally+"cp data out"), b.process("cp", "data", "copy").side()
}

// afresh has both sides of c start alike, with nothing that the other left for the kernel to write.
func (b *bench) afresh(c contest, empty func()) contest {
	prepare := func() {
		b.remove("out")
		b.remove("copy")
		empty()
		syscall.Sync()
	}
	c.ours, c.baseline = c.ours.after(prepare), c.baseline.after(prepare)
	return c
}

func replay(b *bench, mebibytes int64) contest {
	size := b.writeData(mebibytes)
	return contest{
		ours:     piped(b.catData().primed(), size),
		baseline: piped(b.process("cat", "data"), size),
		verify:   b.onlyHits(),
	}
}

func hugeRecord(b *bench) contest {
	size := b.writeData(1024)
	c := contest{ours: piped(b.catData(), size), baseline: piped(b.process("cat", "data"), size), verify: b.alwaysRan(b.catData())}
	return b.afresh(c, b.emptyCache)
}

func hugeStore(b *bench) contest {
	b.writeData(1024)
	call, baseline := b.copyData()
	return b.afresh(contest{ours: call.side(), baseline: baseline, verify: b.alwaysRan(call)}, b.emptyCache)
}

func hugeRestore(b *bench) contest {
	b.writeData(1024)
	call, baseline := b.copyData()
	return b.afresh(contest{ours: call.primed().side(), baseline: baseline, verify: b.onlyHits()}, func() {})
}

// alwaysRan verifies that every round ran call, and that it can be stored. The baseline may have emptied the cache last.
func (b *bench) alwaysRan(call process) func(rounds int) {
	return func(rounds int) {
		b.wantRuns(rounds)
		b.emptyCache()
		call.run()
		b.onlyStored(call)(rounds + 1)
	}
}

//go:build unix

package main

import (
	"io"
	"math/rand/v2"
	"os"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

func streamRows() []row {
	huge := func(name, about string, setUp func(*bench) contest) row {
		return row{name: name, about: about, maxPeak: 64 * mebibyte, rounds: 1, setUp: setUp}
	}
	return []row{
		{
			name: "replay", about: "replaying 256 MiB of stdout into a pipe, verified", must: 3, aim: 1.5, rounds: 11,
			setUp: func(b *bench) contest { return replay(b, 256) },
		},
		huge("huge-record", "a miss with 1 GiB of stdout", hugeRecord),
		huge("huge-replay", "a hit with 1 GiB of stdout", func(b *bench) contest { return replay(b, 1024) }),
		huge("huge-store", "a miss with a 1 GiB output file", hugeStore),
		huge("huge-restore", "a hit with a 1 GiB output file", hugeRestore),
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
	return b.cachier("run", "-o", "out", "-c", tally+"cp data out"),
		b.process("cp", "data", "copy").side().after(func() { b.remove("copy") })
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
	return contest{
		ours:     piped(b.catData(), size).after(b.emptyCache),
		baseline: piped(b.process("cat", "data"), size),
		verify:   b.onlyStored(b.catData()),
	}
}

func hugeStore(b *bench) contest {
	b.writeData(1024)
	call, baseline := b.copyData()
	ours := call.side().after(func() {
		b.remove("out")
		b.emptyCache()
	})
	return contest{ours: ours, baseline: baseline, verify: b.onlyStored(call)}
}

func hugeRestore(b *bench) contest {
	b.writeData(1024)
	call, baseline := b.copyData()
	return contest{ours: call.primed().side().after(func() { b.remove("out") }), baseline: baseline, verify: b.onlyHits()}
}

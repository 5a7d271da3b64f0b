//go:build linux

package main

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

// A fault is something that may happen to a machine while calls use it.
type fault struct {
	name   counter
	weight int
	strike func(rng *rand.Rand, m machine)
}

func (t *trial) faults() []fault {
	bundle := filepath.Join(t.root, "bundle.tar.zst")
	faults := []fault{
		{"gc", 5, chore("gc")},
		{"gc to a smaller size", 2, chore("gc", "--max-size", "2MB")},
		{"clear of all", 1, chore("clear", "--all")},
		{"clear of a name", 3, func(rng *rand.Rand, m machine) { chore("clear", "--name", fmt.Sprint("job", rng.IntN(jobs)))(rng, m) }},
		{"verify --repair", 2, chore("verify", "--repair")},
		{"export", 3, chore("export", bundle)},
		{"import", 3, chore("import", bundle)},
		{"gc of the remote", 1, chore("gc", "--remote", "file://"+t.remoteDir())},
		{"damage to a blob", 10, func(rng *rand.Rand, m machine) { damageOne(rng, filesBelow(filepath.Join(m.cache, "blobs"))) }},
		{"damage to an index", 2, func(rng *rand.Rand, m machine) {
			damageOne(rng, rig.Must(filepath.Glob(filepath.Join(m.cache, "index.db*"))))
		}},
		{"damage to the remote", 3, func(rng *rand.Rand, _ machine) { damageOne(rng, filesBelow(t.remoteDir())) }},
	}
	if t.disk.small {
		faults = append(faults, fault{"full disk", 2, func(rng *rand.Rand, _ machine) {
			t.disk.fill(time.Duration(rng.IntN(300)) * time.Millisecond)
		}})
	}
	return faults
}

// harm strikes about once in six pulses. Calls send those, so that a slow
// machine has as many faults for each call as a fast one.
func (t *trial) harm(rng *rand.Rand, pulse <-chan struct{}) {
	var deck []fault
	for _, f := range t.faults() {
		for range f.weight {
			deck = append(deck, f)
		}
	}
	for range pulse {
		if rng.IntN(6) == 0 {
			f := deck[rng.IntN(len(deck))]
			f.strike(rng, t.machines[rng.IntN(len(t.machines))])
			t.score.add(f.name)
		}
	}
}

// chore runs a subcommand, and now and then kills it. Amid the faults it may
// well fail, but it may not hang or crash.
func chore(args ...string) func(*rand.Rand, machine) {
	return func(rng *rand.Rand, m machine) {
		var b blow
		if rng.IntN(4) == 0 {
			b = blow{syscall.SIGKILL, time.Duration(rng.IntN(200)) * time.Millisecond}
		}
		execute(m.command(args...), b)
	}
}

// filesBelow lists the files that it meets, in a tree that others are changing.
func filesBelow(dir string) (files []string) {
	_ = filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			files = append(files, path)
		}
		return nil
	})
	return files
}

// damageOne deletes, truncates or flips a bit of one of the files, in place,
// whoever is reading it. If the file has gone meanwhile, so be it.
func damageOne(rng *rand.Rand, files []string) {
	if len(files) == 0 {
		return
	}
	path := files[rng.IntN(len(files))]
	info, err := os.Stat(path)
	if err != nil || info.Size() == 0 || rng.IntN(4) == 0 {
		_ = os.Remove(path)
		return
	}
	_ = os.Chmod(path, 0o600)
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return
	}
	defer f.Close()
	at := rng.Int64N(info.Size())
	if rng.IntN(3) == 0 {
		_ = f.Truncate(at)
		return
	}
	var b [1]byte
	if _, err := f.ReadAt(b[:], at); err == nil {
		b[0] ^= 1 << rng.IntN(8)
		_, _ = f.WriteAt(b[:], at)
	}
}

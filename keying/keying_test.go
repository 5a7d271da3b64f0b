//go:build unix

package keying

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/treetest"
)

var (
	must   = treetest.Must
	write  = treetest.Write
	hasher = memo.Hasher{Workers: 3}
)

func here(t *testing.T, root string) pattern.Place {
	dir, err := syscall.Getwd()
	must(t, err)
	return pattern.At(dir, os.Getenv("PWD"), root, false)
}

func compute(t *testing.T, c Call, outputs ...string) *Snapshot {
	t.Helper()
	if c.Place.Dir == "" {
		c.Place = here(t, "")
	}
	for _, text := range outputs {
		p, err := c.Place.Parse(text)
		must(t, err)
		c.Outputs = append(c.Outputs, p)
	}
	if c.Args == nil {
		c.Args = []string{"program"}
	}
	s, err := Compute(&c, hasher)
	must(t, err)
	return s
}

// mutate makes one change to the file at path, and says which.
func mutate(r *rand.Rand, path string) (string, error) {
	info, err := os.Lstat(path)
	if err != nil {
		return "", err
	}
	switch choice := r.IntN(5); {
	case choice == 0 && path != "in":
		return "removed", os.RemoveAll(path)
	case choice == 1 && path != "in":
		return "renamed", os.Rename(path, fmt.Sprint(path, r.Uint32()))
	case info.IsDir() && choice == 2:
		return "given an empty directory", os.Mkdir(fmt.Sprint(path, "/", r.Uint32()), 0o755)
	case info.IsDir():
		return "given an empty file", os.WriteFile(fmt.Sprint(path, "/.", r.Uint32()), nil, 0o644)
	case !info.Mode().IsRegular():
		return "pointed elsewhere", errors.Join(os.Remove(path), os.Symlink(fmt.Sprint(r.Uint32()), path))
	case choice == 2:
		return "changed in its executable bit", os.Chmod(path, info.Mode()^0o100)
	}
	content, err := os.ReadFile(path)
	if len(content) == 0 {
		content = []byte{0}
	}
	content[r.IntN(len(content))] ^= 1 << r.IntN(8)
	return "changed in one bit, with its time put back", errors.Join(err, os.WriteFile(path, content, 0), os.Chtimes(path, info.ModTime(), info.ModTime()))
}

func TestAnyChangeToAnInputChangesTheKey(t *testing.T) {
	for seed := range uint64(40) {
		t.Chdir(t.TempDir())
		r := rand.New(rand.NewPCG(seed, 5))
		treetest.Grow(t, r, "in", 3)
		call := Call{Inputs: []string{[]string{"in", "i*", "in/../**"}[seed%3]}}
		for range 12 {
			before := compute(t, call)
			must(t, before.Recheck(hasher))
			paths := slices.Sorted(maps.Keys(treetest.Describe(t, "in")))
			path := paths[r.IntN(len(paths))]
			what, err := mutate(r, path)
			must(t, err)
			after := compute(t, call)
			differences, err := after.Diff(before.Parts())
			if after.Key == before.Key || len(differences) == 0 || err != nil || before.Recheck(hasher) == nil {
				t.Fatalf("seed %d: %q was %s; keys %s and %s, differences %v (%v), and after a run: %v",
					seed, path, what, before.Key, after.Key, differences, err, before.Recheck(hasher))
			}
		}
	}
}

func TestTimesOrderAndSpellingDontChangeTheKey(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	write(t, "src/a.c", "a")
	write(t, "src/sub/b.c", "b")
	write(t, "c.h", "c")
	environ := []string{"A=1", "B=2"}
	want := compute(t, Call{Inputs: []string{"src", "c.h"}, Envs: []string{"A", "B"}, Environ: environ}).Key
	must(t, os.Chtimes("src/a.c", time.Unix(1, 0), time.Unix(1, 0)))
	for _, inputs := range [][]string{{"c.h", "./src/"}, {dir + "/src", "*.h"}, {"src/sub/..", "src/a.c", "c.h", "c.h"}, {"{src,c.h}"}} {
		if got := compute(t, Call{Inputs: inputs, Envs: []string{"B", "[AB]"}, Environ: environ}).Key; got != want {
			t.Errorf("%q gives another key", inputs)
		}
	}
}

func TestOutputsAndTheirDirectoriesAreNotInputs(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "main.c", "source")
	must(t, os.Symlink("build/bin/app", "latest"))
	call, outputs := Call{Inputs: []string{"."}}, []string{"build/bin/app", "gen/**/*.o"}
	before := compute(t, call, outputs...)
	write(t, "build/bin/app", "program")
	write(t, "gen/x/main.o", "object")
	must(t, before.Recheck(hasher))
	if compute(t, call, outputs...).Key != before.Key {
		t.Error("making the outputs changed the key")
	}
	write(t, "build/bin/notes", "not an output")
	if compute(t, call, outputs...).Key == before.Key {
		t.Error("a file beside an output is not in the key")
	}
}

func TestWebOfLinksIsWalkedOnce(t *testing.T) {
	t.Chdir(t.TempDir())
	const levels = 40
	for i := range levels {
		write(t, fmt.Sprint("d", i, "/file"), "x")
		next := fmt.Sprint("../d", (i+1)%levels)
		must(t, errors.Join(os.Symlink(next, fmt.Sprint("d", i, "/left")), os.Symlink(next, fmt.Sprint("d", i, "/right"))))
	}
	for _, input := range []string{"d0", "d0/**/file"} {
		before := compute(t, Call{Inputs: []string{input}})
		write(t, "d30/file", input)
		if after := compute(t, Call{Inputs: []string{input}}); after.Key == before.Key || len(after.parts()) > 5*levels {
			t.Errorf("%s: the key changed: %t; it has %d parts", input, after.Key != before.Key, len(after.parts()))
		}
	}
}

func TestStoredPartsTellChangedVariablesButNotTheirDigests(t *testing.T) {
	call := Call{Envs: []string{"SAME", "TOKEN", "NEW"}, Environ: []string{"SAME=1", "TOKEN=secret"}}
	stored := compute(t, call).Parts()
	parts, err := ReadParts(stored)
	must(t, err)
	if slices.ContainsFunc(parts, func(p Part) bool { return p.Digest == digest.OfString("secret") }) {
		t.Error("a value's digest is stored unsalted")
	}
	call.Environ = []string{"SAME=1", "TOKEN=other", "NEW="}
	got, err := compute(t, call).Diff(stored)
	if want := []Difference{{Env, "NEW", Changed}, {Env, "TOKEN", Changed}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

func FuzzParts(f *testing.F) {
	s := &Snapshot{others: []Part{{Kind: Env, Name: "A", Digest: digest.OfString("1")}, {Kind: Input, Name: "a", Detail: detailDirectory}}}
	f.Add(s.Parts())
	f.Fuzz(func(t *testing.T, stored []byte) {
		parts, err := ReadParts(stored)
		differences, err2 := s.Diff(stored)
		if (err == nil) != (err2 == nil) || len(differences) > len(parts)+len(s.parts()) {
			t.Errorf("%d parts (%v) gave %d differences (%v)", len(parts), err, len(differences), err2)
		}
		for _, p := range parts {
			if p.Kind.String() == "" {
				t.Errorf("kind %d has no name", p.Kind)
			}
		}
	})
}

// Package treetest makes seeded random trees of files, for tests.
package treetest

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/cachier-cli/cachier/internal/digest"
)

// Must ends the test on an error.
func Must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// Write makes a file, and the directories above it.
func Write(tb testing.TB, path, content string) {
	tb.Helper()
	Must(tb, os.MkdirAll(filepath.Dir(path), 0o755))
	Must(tb, os.WriteFile(path, []byte(content), 0o644))
}

// names are awkward on purpose: they sort around the slash, look like globs, or aren't UTF-8.
var names = []string{"a", "a.b", "a-", "a0", "b c", ".hidden", "[x]", "*", "é", "\xff\xfe", "new\nline", "-rf", "{a,b}"}

// Bytes returns random content, of a size on either side of those at which the store changes its ways.
func Bytes(r *rand.Rand) []byte {
	sizes := []int{0, 1, 2, 100, 100, 3000, 3000, 40_000, digest.PieceSize, digest.PieceSize + 1}
	p := make([]byte, sizes[r.IntN(len(sizes))])
	_, _ = rand.NewChaCha8([32]byte{byte(r.Uint32()), byte(r.Uint32())}).Read(p)
	return p
}

// Grow makes dir, and fills it with files, directories and links.
func Grow(tb testing.TB, r *rand.Rand, dir string, depth int) {
	tb.Helper()
	Must(tb, os.Mkdir(dir, 0o700))
	for _, i := range r.Perm(len(names))[:r.IntN(3+2*depth)] {
		path := filepath.Join(dir, names[i])
		switch kind := r.IntN(10); {
		case kind < 3 && depth > 0:
			Grow(tb, r, path, depth-1)
		case kind == 3:
			Must(tb, os.Symlink([]string{"a", ".", "a/a0", "nowhere", names[i]}[r.IntN(5)], path))
		default:
			Must(tb, os.WriteFile(path, Bytes(r), 0o600))
			Must(tb, os.Chmod(path, []fs.FileMode{0o600, 0o644, 0o755, 0o666, 0o700}[r.IntN(5)]))
		}
	}
	Must(tb, os.Chmod(dir, []fs.FileMode{0o700, 0o755, 0o775}[r.IntN(3)]))
}

// Describe returns the mode, and the content or link text, of everything at and below dir.
func Describe(tb testing.TB, dir string) map[string]string {
	tb.Helper()
	all := map[string]string{}
	Must(tb, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		var content []byte
		var text string
		switch {
		case err != nil:
			return err
		case info.Mode().IsRegular():
			content, err = os.ReadFile(path)
			text = digest.Of(content).String()
		case !info.IsDir():
			text, err = os.Readlink(path)
		}
		all[path] = fmt.Sprint(info.Mode(), " ", text)
		return err
	}))
	return all
}

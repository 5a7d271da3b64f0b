//go:build unix

package keying

import (
	"errors"
	"os"
	"testing"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/pattern"
)

// If one of these keys changes, so do users' keys, and their caches are lost.
// Mend the code, not the test.
func TestKeysArePinned(t *testing.T) {
	defer func(was string) { platform = was }(platform)
	platform = "linux/amd64"
	t.Chdir(t.TempDir())
	write(t, "pkg/src/a.c", "a")
	write(t, "pkg/src/skip.o", "o")
	write(t, "pkg/tool", "#!/bin/sh\n")
	write(t, "shared.h", "h")
	must(t, errors.Join(os.Chmod("pkg/tool", 0o755), os.Mkdir("pkg/src/empty", 0o755), os.Symlink("../../shared.h", "pkg/src/link"),
		os.Symlink(".", "pkg/src/loop"), os.Symlink("nowhere", "pkg/src/dangling")))
	t.Chdir("pkg")
	rooted := here(t, "..")
	output, err := rooted.Parse("./out/*.bin")
	must(t, err)
	fixed := pattern.Place{Dir: "/project", Logical: "/project", Root: "/project"}
	linked := pattern.Place{Dir: "/project", Logical: "/home/link", Root: "/project"}

	for _, c := range []struct {
		want string
		call Call
	}{
		{"7bd576e6b82e23a76d464d37111eeffc929afbacb036640fe64bb97f2f0fffc8", Call{Place: fixed, Args: []string{"echo", "a b", "\xff"}}},
		{"42078a80a5d08b53c4cb28c67d9b04c99fcc9895f4f2e0a755a7400824cbab99", Call{Place: linked, Args: []string{"/bin/sh", "-c", "pwd"}, Shell: true}},
		{"b2cd121746bd29fd1032de21339b6dafb88cb558720054a60ad833cb022cf2cd", Call{Place: pattern.Place{AnyDir: true}, Key: "token"}},
		{"932fdd4a845df995afa6c1e69316b36d0059c549bb5f9e2ab187bd2b09f8b7b8", Call{
			Place: rooted, Args: []string{"./tool", "--verbose", "../shared.h"}, IgnoreArgs: []string{"--verbose"}, Executables: []string{"./tool"},
			Inputs: []string{"src"}, OptionalInputs: []string{"absent"}, Excludes: []string{"*.o"}, Outputs: pattern.Set{output},
			Envs: []string{"CC", "UNSET", "X_*"}, Environ: []string{"CC=gcc", "X_A=", "OTHER=1"},
			Facts: []Part{
				{Kind: Scope, Name: "v2"}, {Kind: Flag, Name: "--pty"},
				{Kind: KeyCmd, Name: "cc --version", Digest: digest.OfString("12\n")}, {Kind: Stdin, Digest: digest.OfString("data")},
			},
		}},
	} {
		s, err := Compute(&c.call, hasher)
		must(t, err)
		if s.Key.String() != c.want {
			t.Errorf("got %s, want %s", s.Key, c.want)
		}
	}
}

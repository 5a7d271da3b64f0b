//go:build unix

package pattern

import (
	"path"
	"strings"
	"testing"

	"github.com/bmatcuk/doublestar/v4"
)

var place = Place{Dir: "/no/such[dir]", Logical: "/logical", Root: "/no/such[dir]"}

func TestSpellingsShareOneName(t *testing.T) {
	for spelled, want := range map[string]string{
		"./src/": "src", "/no/such[dir]/src": "src", "/logical/src/*.c": "src/*.c", ".": ".", "../x": "/no/x", "a//b/./c": "a/b/c",
	} {
		if p, err := place.Parse(spelled); err != nil || p.Name != want {
			t.Errorf("%q: got %q, %v; want %q", spelled, p.Name, err, want)
		}
	}
}

func TestGlobCoversWhatDoublestarMatches(t *testing.T) {
	globs := []string{"*", "*.c", "**/*.c", "a/*/c", "a/**/c", "**/b/**/*.c", "{a/b,b}/*.c", "{a,b}/{b,c}", "[ab]/?", "{**/c,x.c}", "*/b"}
	paths := []string{""}
	for i := 0; strings.Count(paths[i], "/") < 3; i++ {
		for _, name := range []string{"a", "b", "c", "x.c", ".y.c"} {
			paths = append(paths, path.Join(paths[i], name))
		}
	}
	for _, glob := range globs {
		p, err := place.Parse(glob)
		if err != nil {
			t.Fatal(err)
		}
		for _, rel := range paths[1:] {
			covered := false
			for above := rel; above != "."; above = path.Dir(above) {
				covered = covered || doublestar.MatchUnvalidated(glob, above)
			}
			abs := place.Dir + "/" + rel
			if p.Covers(abs) != covered || p.Matches(abs) != doublestar.MatchUnvalidated(glob, rel) {
				t.Errorf("%s and %s: covers %t, matches %t", glob, rel, p.Covers(abs), p.Matches(abs))
			}
		}
	}
}

func FuzzGlob(f *testing.F) {
	f.Add("{a/b,c}/**/*.[ch]", "a/b/x.c")
	f.Add(`[{]\{,}`, "{")
	f.Fuzz(func(t *testing.T, glob, rel string) {
		p, err := place.Parse(glob)
		if abs := path.Join(place.Dir, rel); err == nil && len(glob) < 64 && len(rel) < 64 && p.Matches(abs) && !p.Covers(abs) {
			t.Errorf("%q matches %q but doesn't cover it", glob, abs)
		}
	})
}

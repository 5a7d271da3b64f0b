//go:build unix

package places

import (
	"os"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/fsys"
)

var (
	first  = Places{Root: "/home/a/src/p", Home: "/home/a"}
	second = Places{Root: "/srv", Home: "/var/lib/ci", RootAlias: "/link"}
)

func TestWhichHomeIsAPlace(t *testing.T) {
	top := fsys.Real(t.TempDir())
	if err := os.Symlink(".", top+"/link"); err != nil {
		t.Fatal(err)
	}
	for home, want := range map[string]Places{
		"": {}, "relative": {}, "/": {}, "/usr": {}, top + "/p": {}, top + "/p/home": {},
		top + "/": {Home: top}, top + "/link": {Home: top, HomeAlias: top + "/link"},
	} {
		want.Root = top + "/p"
		if got := New(want.Root, want.Root, home); got != want {
			t.Errorf("HOME=%s gives %+v, want %+v", home, got, want)
		}
	}
}

func TestSpelling(t *testing.T) {
	for abs, want := range map[string]string{
		"/home/a/src/p": ".", "/home/a/src/p/x": "x", "/home/a/src/p/~/x": "./~/x", "/home/a/src/p/~x": "~x",
		"/home/a": "~", "/home/a/src/p2": "~/src/p2", "/home/ab": "/home/ab",
	} {
		if got := first.Spell(abs); got != want || first.Abs(got) != abs || PlaceOf(got) != first.Of(abs) {
			t.Errorf("%s is spelled %q, want %q, and leads back to %s", abs, got, want, first.Abs(got))
		}
	}
	if got := (Places{Root: "/p"}).Abs("~/x"); got != "" {
		t.Errorf("with no home, ~/x is %q", got)
	}
}

func TestMove(t *testing.T) {
	for _, form := range []string{"R", "R/a.c H/a.h", "-IR -LH/lib", "-Wl,-rpath,R:R/lib", "@R/args", "file://R/a", "\x1b[01m\x1b[KR/a.c:1", `"a\nR/b"`} {
		fill := func(at Places) string {
			return strings.NewReplacer("R", at.Root, "H", at.Home).Replace(form)
		}
		if got, ok := first.Move(fill(first), second, 0); !ok || got != fill(second) || first.Respell(fill(first)) != second.Respell(fill(second)) {
			t.Errorf("%q became %q, %t", form, got, ok)
		}
	}
	for _, text := range []string{"lib/srv/a.c", "-I../srv", "-Ilib/srv", "/srv2", "/srv.d/a", "/srv@tmp"} {
		if got, _ := second.Move(text, first, 0); got != text {
			t.Errorf("%q became %q", text, got)
		}
	}
	if got, _ := first.Move("/home/a/src/p/a.c", second, Root); got != "/link/a.c" {
		t.Errorf("by the alias it became %q", got)
	}
	for _, to := range []Places{{Root: "/a b", Home: "/h"}, {Root: "/p"}} {
		if got, ok := first.Move("/home/a/src/p/a.c /home/a/a.h", to, 0); ok {
			t.Errorf("for %+v it became %q", to, got)
		}
	}
}

func TestAMacroCountsAsSpelled(t *testing.T) {
	for words, want := range map[string]Set{
		"-c /srv/a.c -I/srv":     0,
		"-DA=/srv":               Root,
		"-D A=/var/lib/ci":       Home,
		"-Wp,-DA=/srv":           Root,
		`"-DA=a /srv" /srv/a.c`:  Root,
		"-Xunknown/srv /srv/a.c": Root,
	} {
		if got := second.NamedIn(second.RespellWords(words)); got != want {
			t.Errorf("%s still names %d, want %d", words, got, want)
		}
	}
	if a, b := second.RespellWords("a b\n/srv"), second.RespellWords("a\nb /srv"); a == b {
		t.Errorf("a blank and a new line both give %q", a)
	}
}

func TestWaysIntoTheRoot(t *testing.T) {
	for text, want := range map[string]bool{"-I/home/a/src": true, "/home/a/ x": true, "/home/a/src/q": false, "-fmap=/home/a=~": false, "/home": false} {
		if got := first.NamesAboveRoot(text); got != want {
			t.Errorf("%s names a directory above the root: %t", text, got)
		}
	}
	for spelled, want := range map[string]Set{"pgo/#home#a#src#p#a.gcda": Root | Home, "/cache/home/a/x": Home, "home/a/x": 0} {
		if got := first.EmbeddedIn(spelled); got != want {
			t.Errorf("%s embeds %d, want %d", spelled, got, want)
		}
	}
	if got := second.EmbeddedIn("lib/srv/a.c"); got != 0 {
		t.Errorf("a root of one name is embedded by chance: %d", got)
	}
}

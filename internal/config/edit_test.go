package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
)

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestEditsKeepTheRest(t *testing.T) {
	set := func(profile, name string, values ...string) func() error {
		return func() error { return Set(profile, name, values) }
	}
	for _, c := range []struct {
		before string
		edit   func() error
		after  string
	}{
		{"", set("", "enabled", "no"), "enabled = false\n"},
		{"# top\nttl  =  'bad' # why\n", set("", "stale-after", "1h"), "# top\nttl  =  \"1h\" # why\n"},
		{"quiet = true # q", set("", "max-workers", "2"), "quiet = true # q\nmax-workers = 2\n"},
		{"# file\n\n# about a\n[profile.a]\n", set("", "tag", "x"), "# file\n\ntag = [\"x\"]\n\n# about a\n[profile.a]\n"},
		{"[profile.a]\n  pty = true\n\n[profile.b]\n", set("a", "name", `"\`), "[profile.a]\n  pty = true\n  name = \"\\\"\\\\\"\n\n[profile.b]\n"},
		{"profile.a.pty = true\n", set("a", "trace", "on"), "profile.a.pty = true\nprofile.a.trace = true\n"},
		{"# c\n", set("a b", "command", "ls", "-l"), "# c\n\n[profile.\"a b\"]\ncommand = [\"ls\", \"-l\"]\n"},
		{"tag = [\n'#',\n] # t\nbogus = 1\n", func() error { return Unset("", "tag") }, "# t\nbogus = 1\n"},
		{"bogus = 1\n# c\n", func() error { return Unset("", "bogus") }, "# c\n"},
		{"[profile.a]\npty = true\n# about b\n[profile.b]\n", func() error { return RemoveProfile("a") }, "# about b\n[profile.b]\n"},
	} {
		path := sandbox(t, c.before)
		if err := c.edit(); err != nil || read(t, path) != c.after {
			t.Errorf("%q became %q, %v; want %q", c.before, read(t, path), err, c.after)
		}
	}
}

func TestEditKeepsEncodingAndLink(t *testing.T) {
	target := sandbox(t, "")
	if link := target; runtime.GOOS != "windows" { // there a link takes a privilege
		target = filepath.Join(t.TempDir(), "real.toml")
		if err := errors.Join(os.Remove(link), os.Symlink(target, link)); err != nil {
			t.Fatal(err)
		}
	}
	for _, form := range savedForms() {
		write(t, target, encoded(t, form, "# é\n"))
		if err := Set("", "quiet", []string{"1"}); err != nil || read(t, target) != encoded(t, form, "# é\nquiet = true\n") {
			t.Errorf("%+v became %q, %v", form, read(t, target), err)
		}
	}
}

func TestRefusedEditChangesNothing(t *testing.T) {
	const text = "[profile]\na = {pty = true}\n"
	path := sandbox(t, text)
	for want, err := range map[string]error{
		"is not a size":       Set("", "max-size", []string{"big"}),
		"one value is needed": Set("", "max-size", []string{"1", "2"}),
		"belongs to one call": Set("", "input", []string{"a"}),
		"in braces":           Set("a", "trace", []string{"true"}),
		"not UTF-8":           Set("", "scope", []string{"\xff"}),
		"no profile":          Set("", "profile", []string{"b"}),
		"is not set":          Unset("", "quiet"),
		"did you mean":        Unset("", "quite"),
	} {
		if !strings.Contains(message(err), want) {
			t.Errorf("got %s, want %s", message(err), want)
		}
	}
	if read(t, path) != text {
		t.Errorf("the file became %q", read(t, path))
	}
}

func TestConcurrentEditsAllLand(t *testing.T) {
	const editors = 12
	sandbox(t, "")
	var group sync.WaitGroup
	for i := range editors {
		group.Go(func() {
			if err := Set(fmt.Sprint("p", i), "pty", []string{"true"}); err != nil {
				t.Error(err)
			}
		})
	}
	group.Wait()
	if profiles, err := Profiles(); err != nil || len(profiles) != editors {
		t.Errorf("%d profiles, %v", len(profiles), err)
	}
}

// FuzzFile checks that no file panics the reader, and that an edit to a good
// file leaves a good file that holds the new value.
func FuzzFile(f *testing.F) {
	f.Add([]byte("max-size = '1GB' # c\n[profile.a]\ninput = ['x']\n"), "a", "v")
	f.Add([]byte("\xff\xfet\x00a\x00g\x00=\x001\x00"), "", "\n")
	f.Add([]byte("profile.a.pty = true\nprofile.b = {tag = [1]}"), "b", "'")
	f.Fuzz(func(t *testing.T, data []byte, profile, tag string) {
		text, _, err := decode("f", data)
		doc := &document{path: "f", text: text}
		if err != nil || doc.parse() != nil {
			return
		}
		setting, _ := Lookup("tag")
		literal, badValue := setting.literal([]string{tag})
		profile = strings.ToValidUTF8(profile, "")
		if _, err := interpret(doc, false); err != nil || badValue != nil || doc.set(profile, "tag", literal) != nil {
			return
		}
		if err := doc.parse(); err != nil {
			t.Fatalf("%q: %v", doc.text, err)
		}
		if _, err := interpret(doc, false); err != nil {
			t.Fatalf("%q: %v", doc.text, err)
		}
		if found := doc.find(profile, "tag"); len(found) != 1 || !slices.Equal(found[0].values, []string{tag}) {
			t.Fatalf("%q holds %+v", doc.text, found)
		}
	})
}

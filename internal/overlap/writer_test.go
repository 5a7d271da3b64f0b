//go:build unix

package overlap

import (
	"testing"

	"github.com/cachier-cli/cachier/internal/pattern"
)

func declared(t *testing.T, texts ...string) pattern.Set {
	set, err := pattern.At("/none", "", "", false).ParseFlag(texts)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func TestOverlaps(t *testing.T) {
	declares := func(texts ...string) writer { return writer{declared: declared(t, texts...)} }
	wrote := func(paths ...string) writer { return writer{changeLog: "log", paths: paths} }
	mine := []string{"/none/a"}
	for name, c := range map[string]struct {
		me     writer
		listed []string
		others []writer
		want   bool
	}{
		"one directory":                    {me: declares("out"), others: []writer{declares("out")}, want: true},
		"a file in mine":                   {me: declares("out"), others: []writer{declares("out/a")}, want: true},
		"my file in theirs":                {me: declares("out/a"), listed: []string{"/none/out/a"}, others: []writer{declares("out")}, want: true},
		"two globs":                        {me: declares("out/*.a"), listed: []string{"/none/out/x.a"}, others: []writer{declares("out/*.b")}},
		"taken out of mine":                {me: declares("out", "!out/a"), listed: []string{"/none/out/b"}, others: []writer{declares("out/a")}},
		"a traced file in mine":            {me: declares("out"), others: []writer{wrote("/none/out/a")}, want: true},
		"my traced file in theirs":         {listed: []string{"/none/out/a"}, others: []writer{declares("out")}, want: true},
		"one that has written nothing yet": {listed: mine, others: []writer{wrote()}},
		"one that wrote the same":          {listed: mine, others: []writer{wrote(), wrote("/none/a")}, want: true},
		"one that wrote another file":      {listed: mine, others: []writer{wrote(), wrote("/none/b")}},
		"and I wrote nothing":              {others: []writer{wrote("/none/a")}},
	} {
		for i := range c.others {
			var err error
			if c.others[i], err = decodeWriter(c.others[i].encode()); err != nil {
				t.Fatal(err)
			}
		}
		if path, found := c.me.firstClash(c.others, c.listed); found != c.want {
			t.Errorf("%s: clash is %t, at %q", name, found, path)
		}
	}
}

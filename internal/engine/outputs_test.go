//go:build unix

package engine

import (
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/keying"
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
	wrote := func(paths ...string) writer { return writer{id: 1, traced: true, paths: paths, ended: true} }
	running, elsewhere, another := writer{id: 1, traced: true}, writer{traced: true, dir: "/other"}, writer{traced: true, key: digest.Key{1}}
	for name, c := range map[string]struct {
		me     writer
		listed []string
		others []writer
		want   bool
	}{
		"one directory":                  {me: declares("out"), others: []writer{declares("out")}, want: true},
		"a file in mine":                 {me: declares("out"), others: []writer{declares("out/a")}, want: true},
		"my file in theirs":              {me: declares("out/a"), listed: []string{"/none/out/a"}, others: []writer{declares("out")}, want: true},
		"two globs":                      {me: declares("out/*.a"), listed: []string{"/none/out/x.a"}, others: []writer{declares("out/*.b")}},
		"taken out of mine":              {me: declares("out", "!out/a"), listed: []string{"/none/out/b"}, others: []writer{declares("out/a")}},
		"a traced file in mine":          {me: declares("out"), others: []writer{wrote("/none/out/a")}, want: true},
		"my traced file in theirs":       {me: wrote("/none/out/a"), others: []writer{declares("out")}, want: true},
		"a twin that may yet write":      {me: wrote("/none/a"), others: []writer{running}, want: true},
		"a twin that wrote the same":     {me: wrote("/none/a"), others: []writer{running, wrote("/none/a")}, want: true},
		"a twin that wrote another file": {me: wrote("/none/a"), others: []writer{running, wrote("/none/b")}},
		"a twin, and I wrote nothing":    {me: wrote(), others: []writer{running}},
		"another directory or key":       {me: wrote("/none/a"), others: []writer{elsewhere, another}},
	} {
		for i := range c.others {
			var err error
			if c.others[i], err = decodeWriter(c.others[i].encode()); err != nil {
				t.Fatal(err)
			}
		}
		if with, path := c.me.overlaps(c.others, c.listed); (with != nil) != c.want {
			t.Errorf("%s: overlaps with %d, at %q", name, len(with), path)
		}
	}
}

func TestOnlyAPlainCallWritesFormat1(t *testing.T) {
	for name, adjust := range map[string]func(*keyedCall){
		"plain":   func(*keyedCall) {},
		"outputs": func(k *keyedCall) { k.outputs = declared(t, "out") },
		"root":    func(k *keyedCall) { k.place = pattern.At("/none", "", ".", false) },
		"traced":  func(k *keyedCall) { k.Options.Trace = true },
		"widened": func(k *keyedCall) { k.snapshot.Widened = true },
	} {
		k := defaultCall(func(k *keyedCall) { k.snapshot = new(keying.Snapshot) })
		if adjust(k); (k.newEntry(forEver).Format == entry.Format1) != (name == "plain") {
			t.Errorf("%s: got format %d", name, k.format()+1)
		}
	}
}

func TestOperands(t *testing.T) {
	got := strings.Join(operands(`strip 'my app'>log; cat <in >>all`), "|")
	if want := "strip|my app|cat|in|all"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

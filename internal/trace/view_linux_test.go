package trace

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/treetest"
	"github.com/cachier-cli/cachier/keying"
)

func TestExcludesMeanTheSameTracedAndDeclared(t *testing.T) {
	top := fsys.Real(t.TempDir())
	dir := top + "/work[1]"
	for _, file := range strings.Fields("a.log app/[id] app/i src/a.c src/b.log src/gen/x") {
		treetest.Write(t, dir+"/"+file, "")
	}
	treetest.Must(t, os.Symlink("src/a.c", dir+"/link"))
	treetest.Must(t, os.Symlink(dir, top+"/logical"))
	all := strings.Fields("a.log app app/[id] app/i link src src/a.c src/b.log src/gen src/gen/x")

	for _, c := range []struct{ text, spelling, left string }{
		{"*.log", "*.log", "a.log src/b.log"},
		{"./*.log", "./*.log", "a.log"},
		{"gen//", "gen", "src/gen src/gen/x"},
		{"src/gen/**", "src/gen/**", "src/gen/x"},
		{"{src/gen,*.log}", "{src/gen,*.log}", "a.log src/gen src/gen/x"},
		{"[id]", "[id]", "app/[id] app/i"},
		{"app/[id]", "app/[id]", "app/[id]"},
		{"link", "link", "link"},
		{"app/../link", "./link", "link"},
		{top + "/logical/src/*.c", "src/*.c", "src/a.c"},
		{"work*", "work*", ""},
	} {
		place := pattern.At(dir, top+"/logical", "", false)
		if got, err := new(pattern.Excludes).Add(place, c.text); got != c.spelling {
			t.Errorf("-x %s is spelled %s (%v), want %s", c.text, got, err, c.spelling)
		}
		s, err := keying.Compute(&keying.Call{Place: place, Key: "k", Inputs: []string{"."}, Excludes: []string{c.text}}, memo.Hasher{Workers: 1})
		treetest.Must(t, err)
		parts, err := keying.ReadParts(s.Parts())
		treetest.Must(t, err)
		view := View{Dir: dir, Places: places.Places{Root: dir}}
		view.Exclude(c.text)
		tracers, err := DecodeView(view.Encode())
		treetest.Must(t, err)
		for _, name := range all {
			want, p := slices.Contains(strings.Fields(c.left), name), dir+"/"+name
			declared := !slices.ContainsFunc(parts, func(p keying.Part) bool { return p.Name == name })
			if declared != want || view.hidesAny(p) != want || tracers.hidesAny(p) != want {
				t.Errorf("-x %s leaves out %s: declared %t, traced %t and %t", c.text, name, declared, view.hidesAny(p), tracers.hidesAny(p))
			}
		}
	}
}

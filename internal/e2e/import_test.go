package e2e

import (
	"bytes"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/bundle"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// renameInExport returns a well-formed export whose entry has another name,
// of the same length, for one of its files.
func renameInExport(t *testing.T, export string, key digest.Key, from, to string) string {
	t.Helper()
	var out bytes.Buffer
	w, err := bundle.NewWriter(&out)
	check(t, err)
	check(t, bundle.Read(strings.NewReader(export), w.Blob, func(sealed entry.Sealed) error {
		if !bytes.Contains(sealed.Record, []byte(from)) {
			t.Fatalf("the entry doesn't name %s", from)
		}
		sealed.Record = bytes.Replace(sealed.Record, []byte(from), []byte(to), 1)
		return w.Entry(key, sealed)
	}))
	check(t, w.Close())
	return out.String()
}

// linking is shell text that makes a symlink, where there are any.
func linking(target, name string) string {
	if underWine() {
		return ""
	}
	return "ln -s " + target + " " + name + ";"
}

func skipLinkUnderWine(t *testing.T, path string) {
	if underWine() && strings.HasPrefix(path, "link/") {
		t.Skip("needs symlinks")
	}
}

func TestAnImportedEntryCannotLeaveItsOutputs(t *testing.T) {
	t.Parallel()
	for name, code := range map[string]int{"within": 0, "../x": 125, "absolute": 125, "link/x": 125} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			skipLinkUnderWine(t, name)
			s := newSandbox(t)
			if name == "absolute" {
				name = s.path("x")
			}
			harmless := strings.Repeat("z", len(name))
			s.setenv("FILE", harmless)
			call := ` -o out -c 'tally mkdir -p out beside; ` + linking("../beside", "out/link") + ` echo data >out/$FILE'`
			key, err := digest.ParseKey(strings.TrimSpace(s.sh("cachier run" + call + "; rm -r out; cachier key" + call).ok().stdout))
			check(t, err)
			s.write("renamed", renameInExport(t, s.cachier("export", "-").ok().stdout, key, harmless, name))

			s.setenv("CACHIER_DIR", s.path("second"))
			s.cachier("import", "renamed").exits(code)
			s.sh("cachier run" + call).ok()
			escaped := exists(s.path("x")) || exists(s.path("beside/x"))
			if hit := s.runCount() == 1; hit != (code == 0) || escaped {
				t.Errorf("hit: %t; written outside its output: %t", hit, escaped)
			}
		})
	}
}

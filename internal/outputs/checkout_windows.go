package outputs

import (
	"encoding/binary"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf16"

	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/fsys"
)

// rootInResults returns the texts by which a result may name the root. Programs keep the letter case that
// was typed or fold it, double the backslashes as JSON and C do, write UTF-16, or write C:\a as /c/a.
func rootInResults(k *call.Keyed) (texts []string) {
	typed := k.Dir
	for dir := k.Place.Dir; len(dir) > len(k.Place.Root); dir = fsys.Parent(dir) {
		typed = fsys.Parent(typed)
	}
	for _, root := range append(k.Place.RootSpellings(), typed) {
		root = filepath.ToSlash(root)
		if drive, rest, ok := strings.Cut(root, ":"); ok {
			texts = append(texts, "/"+strings.ToLower(drive)+rest)
			root = ":" + rest // the drive's letter has either case
		}
		for _, path := range []string{root, strings.ToLower(root), strings.ToUpper(root)} {
			native := filepath.FromSlash(path)
			wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(native)))
			texts = append(texts, path, native, strings.ReplaceAll(path, "/", `\\`), string(wide))
		}
	}
	slices.Sort(texts)
	return slices.Compact(texts)
}

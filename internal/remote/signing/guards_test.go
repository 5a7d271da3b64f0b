package signing

import (
	"path/filepath"
	"testing"

	"github.com/cachier-cli/cachier/internal/treetest"
)

// With no keys, a Trust would take any entry.
func TestAFileWithoutAWholeKeyGivesNoTrust(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key.pub")
	for _, content := range []string{"", "# the key goes here\n", publicKind + " AAAA\n"} {
		treetest.Write(t, path, content)
		if _, err := LoadTrust([]string{path}); err == nil {
			t.Errorf("%q was accepted", content)
		}
	}
}

package outputs

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strconv"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/entry"
)

// MayNameCheckoutError says that a format 1 entry from another checkout holds what may be a path.
type MayNameCheckoutError struct{ File string }

func (e MayNameCheckoutError) Error() string {
	return fmt.Sprintf("an earlier release stored the entry in another checkout, whose path %q may hold", e.File)
}

// checkOldCheckout returns that error for such an entry. The entry doesn't say how its shell spelled the root, so any slash counts.
func checkOldCheckout(k *call.Keyed, blobs *artifacts.Store, found call.Candidate) error {
	if found.Format != entry.Format1 || !k.Place.Shared() || found.Dir == k.Dir || k.Options.IgnoreRootPath {
		return nil
	}
	files, err := filesOf(k, found)
	if err != nil {
		return err
	}
	names := map[string]string{}
	for i := range files { // their own names have slashes too
		number := strconv.Itoa(i)
		names[number], files[i].Path = files[i].Path, number
	}
	seen, err := blobs.Search([]string{"/", string(filepath.Separator)}, files, found.Streams)
	if place, holds := seen.Any(); holds {
		return MayNameCheckoutError{cmp.Or(names[place], place)}
	}
	return err
}

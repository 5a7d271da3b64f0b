package outputs

import (
	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/entry"
)

// CheckoutOf returns the checkout that a result must stay in, because the result holds that checkout's path. It is zero
// for a result that any checkout may use. The result's blobs must be stored.
func CheckoutOf(k *call.Keyed, blobs *artifacts.Store, result call.Candidate, declared *artifacts.Listing) (entry.Checkout, error) {
	if !k.Place.Shared() {
		return entry.Checkout{}, nil
	}
	spellings := rootInResults(k)
	files, err := filesOf(k, result)
	if err != nil {
		return entry.Checkout{}, err
	}
	seen, err := blobs.Search(spellings, files, result.Streams)
	if err == nil && len(seen) == 0 {
		// A file that the run left alone is a condition of the entry. If it holds the path, no other checkout
		// could meet that condition, and each would replace the other's entry.
		seen, err = blobs.SearchUntouched(spellings, declared, k.Place.Name)
	}
	if file, found := seen.Any(); found && err == nil {
		return entry.Checkout{Root: k.Checkout(), NamedIn: file}, nil
	}
	return entry.Checkout{}, err
}

// filesOf returns a result's files, declared and traced, named as the call names them.
func filesOf(k *call.Keyed, result call.Candidate) ([]entry.File, error) {
	files := artifacts.Files(result.Outputs)
	if result.Set == nil {
		return files, nil
	}
	traced, err := result.Tree.Targets(result.Set, false)
	for _, t := range traced {
		if t.SameAs == "" {
			files = append(files, entry.File{Path: k.Place.Name(t.Path), Kind: t.Kind, Blob: t.Blob, Target: t.Target})
		}
	}
	return files, err
}

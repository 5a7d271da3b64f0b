package engine

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strconv"

	"github.com/cachier-cli/cachier/internal/entry"
)

// This file has what follows from the format of an entry. A release that knows
// only format 1 takes any other for a miss, and wrote its own by older rules.

// format returns the first one in which the call's entry can't be misread.
func (k *keyedCall) format() entry.Format {
	if len(k.outputs) > 0 || k.place.Shared() || k.Options.Trace || k.snapshot.Widened {
		return entry.Format2
	}
	return entry.Format1
}

// matchedLess says why a format 1 entry may have left files out of its key or its outputs, if it may.
func (k *keyedCall) matchedLess(e *entry.Entry) *Reason {
	if e.Format != entry.Format1 || k.snapshot == nil || !k.snapshot.Widened {
		return nil
	}
	return &Reason{Kind: ReasonFormat, Text: "an earlier release stored the entry, when one of the call's patterns could match fewer files"}
}

// mayNameCheckoutError says that a format 1 entry from another checkout holds what may be a path.
type mayNameCheckoutError struct{ file string }

func (e mayNameCheckoutError) Error() string {
	return fmt.Sprintf("an earlier release stored the entry in another checkout, whose path %q may hold", e.file)
}

// checkOldCheckout refuses such an entry. It doesn't say how its shell spelled the root, so any slash counts.
func (e *Engine) checkOldCheckout(k *keyedCall, found candidate) error {
	if found.Format != entry.Format1 || !k.place.Shared() || found.Dir == k.Dir || k.Options.IgnoreRootPath {
		return nil
	}
	files, err := e.filesOf(k, found.Entry)
	if err != nil {
		return err
	}
	names := map[string]string{}
	for i := range files { // their own names have slashes too
		number := strconv.Itoa(i)
		names[number], files[i].Path = files[i].Path, number
	}
	seen, err := e.cache.Blobs.Search([]string{"/", string(filepath.Separator)}, files, found.Streams)
	if place, holds := seen.Any(); holds {
		return mayNameCheckoutError{cmp.Or(names[place], place)}
	}
	return err
}

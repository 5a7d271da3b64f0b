//go:build unix

package outputs

import "github.com/cachier-cli/cachier/internal/call"

// rootInResults returns the texts by which a result may name the root.
func rootInResults(k *call.Keyed) []string { return k.Place.RootSpellings() }

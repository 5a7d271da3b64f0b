//go:build unix

package engine

// rootInResults returns the texts by which a result may name the root.
func (k *keyedCall) rootInResults() []string { return k.place.RootSpellings() }

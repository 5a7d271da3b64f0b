package trace

import "strings"

// Describe says in a few words what the run relied on.
func (in *Input) Describe() string {
	switch {
	case in.Scratch():
		return "scratch"
	case !in.Facets.Has(FacetKind):
		return "overwritten"
	case in.Kind == Symlink:
		return "link"
	}
	var words []string
	for _, f := range []struct {
		Facet
		word string
	}{{FacetContent | FacetWords, "read"}, {FacetListing, "listed"}, {FacetTimes, "dated"}} {
		if in.Facets.Has(f.Facet) {
			words = append(words, f.word)
		}
	}
	if len(words) == 0 {
		return in.Kind.String()
	}
	return strings.Join(words, ", ")
}

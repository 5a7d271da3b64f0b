package outputs

import (
	"maps"
	"slices"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/places"
)

// CheckoutOf returns the places that a result must stay with, because the result holds their paths. It is zero for a
// result that any caller may use. renamed has more texts that stand for the root. The result's blobs must be stored.
func CheckoutOf(k *call.Keyed, blobs *artifacts.Store, result call.Candidate, declared *artifacts.Listing, renamed []string) (entry.Checkout, error) {
	ofHome := k.View.Signs(places.Home)
	var ofRoot []string
	if k.Place.Shared() {
		ofRoot = slices.Concat(rootInResults(k), k.View.Signs(places.Root), renamed)
	}
	signs := slices.Compact(slices.Sorted(slices.Values(slices.Concat(ofRoot, ofHome))))
	if len(signs) == 0 {
		return entry.Checkout{}, nil
	}
	seen, err := searchResult(k, blobs, result, signs)
	if err == nil && len(seen) == 0 {
		// A file that the run left alone is a condition of the entry. If it holds the path, no other checkout
		// could meet that condition, and each would replace the other's entry.
		seen, err = blobs.SearchUntouched(signs, declared, k.Place.Name)
	}
	var c entry.Checkout
	if file, found := seen.Among(ofHome).Any(); found {
		c.Home, c.NamedIn = k.View.Describe(places.Home), file
	}
	if file, found := seen.Among(ofRoot).Any(); found {
		c.Root, c.NamedIn = k.Checkout(), file
	}
	return c, err
}

// searchResult looks for texts in a result, also where its files are compressed. It passes over the paths that a hit would replace.
func searchResult(k *call.Keyed, blobs *artifacts.Store, result call.Candidate, texts []string) (artifacts.Sightings, error) {
	files, err := filesOf(k, result)
	if err != nil {
		return nil, err
	}
	seen := artifacts.Sightings{}
	for _, out := range dependencyFiles(result) {
		content, err := blobs.ReadAll(out.Blob())
		if err != nil {
			return nil, err
		}
		name := k.Place.Name(result.Tree.Abs(out.Path))
		seen.Add(result.Set.LeftByMove(content, texts), name)
		for i := range files {
			if files[i].Path == name {
				files[i] = entry.File{Path: name} // Only its name is left to search.
			}
		}
	}
	inFiles, err := blobs.SearchUnpacked(texts, files)
	if err != nil {
		return nil, err
	}
	inStreams, err := blobs.Search(texts, nil, result.Streams)
	if stream, has := diagnostics(result); has && err == nil && len(inStreams) > 0 {
		maps.DeleteFunc(inStreams, func(_, name string) bool { return name == stream.String() })
		var messages string
		messages, err = blobs.ReadStream(result.Streams, stream)
		seen.Add(result.Set.LeftByMove(messages, texts), stream.String())
	}
	maps.Copy(seen, inStreams)
	maps.Copy(seen, inFiles)
	return seen, err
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

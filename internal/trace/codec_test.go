package trace

import (
	"bytes"
	"path"
	"reflect"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/trace/evidence"
)

func sample() *Set {
	return &Set{
		Version: Current, Places: places.Places{Root: "/src"}, Observations: []Observation{{ObserveRoot, "", "/src"}},
		Inputs: []Input{
			{Path: "a\xff", Facets: FacetKind | FacetContent | FacetMode, Kind: File, Mode: 0o644, Size: 1, Digest: digest.OfString("a"), Rank: 1},
			{Path: ".", Facets: FacetKind | FacetListing, Kind: Dir, Names: []Name{{"a", File}}, Skip: []string{"b"}, Asked: 5, Granted: 4},
			{Path: "/lib", Facets: FacetKind, Kind: Symlink, Target: "usr/lib"},
		},
		Outputs: []Output{
			{Path: "b", Kind: File, Mode: 0o600, Size: 1, Digest: digest.OfString("b"), Dated: true, Mtime: -5, TimeOf: "a", Amended: true},
			{Path: "c", Kind: File, SameAs: "b"},
			{Path: "l", Kind: Symlink, Target: "../x"},
			{Path: "gone"},
		},
		Variables: evidence.Variables{
			Mentions: []evidence.Mention{
				{Text: "CI_A", OnlySet: true, Why: "a names it"}, {Text: "CI_BC", Match: evidence.MatchPacked, Why: "a names it"}, {Match: evidence.MatchPrefix, Why: "env"},
			},
			Values: []evidence.Value{{Name: "CI_A", Digest: digest.OfString("v")}}, Salt: digest.OfString("salt"),
		},
	}
}

func version2Sample() *Set {
	s := sample()
	s.Version, s.pinned, s.Observations = version2, true, nil
	return s
}

func outdatedSample() *Set {
	s := version2Sample()
	s.Version, s.Variables, s.Outputs[0].TimeOf, s.Outputs[0].Amended = version1, evidence.Variables{}, "", false
	return s
}

func TestEncoding(t *testing.T) {
	if got, err := Decode(outdatedSample().Encode()); err != nil || !reflect.DeepEqual(got, outdatedSample()) || new(Tree).Holds(got) {
		t.Fatalf("format 1: got %+v, %v", got, err)
	}
	if got, err := Decode(version2Sample().Encode()); err != nil || !reflect.DeepEqual(got, version2Sample()) || new(Tree).Holds(got) {
		t.Fatalf("version 2: got %+v, %v", got, err)
	}
	encoded := sample().Encode()
	if got, err := Decode(encoded); err != nil || !reflect.DeepEqual(got, sample()) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for n := range encoded {
		if _, err := Decode(encoded[:n]); err == nil {
			t.Errorf("the first %d bytes were accepted", n)
		}
	}
}

// If this fails, users' traced entries are lost or misread: raise Version.
func TestFormatIsPinned(t *testing.T) {
	for want, set := range map[string]*Set{"bf05f92e8199efbb 2000efaf2aa1": outdatedSample(), "ddad312339253b59 730c0b3dc92d": version2Sample(), "0c36230914a50d3a ff2f63d874ce": sample()} {
		if got := digest.Of(set.Encode()).String()[:16] + " " + set.Key(digest.Key{}).Short(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(sample().Encode())
	f.Fuzz(func(t *testing.T, p []byte) {
		set, err := Decode(p)
		if err != nil {
			return
		}
		for _, out := range set.Outputs {
			if strings.Contains("/"+out.Path+"/", "/../") {
				t.Errorf("accepted %q", out.Path)
			}
		}
		if again, err := Decode(set.Encode()); err != nil || !bytes.Equal(again.Encode(), set.Encode()) {
			t.Errorf("it doesn't survive a second round: %v", err)
		}
	})
}

func TestPlainPathsAreThoseThatCleanLeavesAlone(t *testing.T) {
	var try func(p string)
	try = func(p string) {
		if want := p != "" && path.Clean(p) == p && !fsys.IsWithin(p, ".."); isPlain(p) != want {
			t.Errorf("%q: want %v", p, want)
		}
		for i := 0; i < 3 && len(p) < 7; i++ {
			try(p + "a./"[i:i+1])
		}
	}
	try("")
}

package trace

import (
	"bytes"
	"path"
	"reflect"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/digest"
)

func sample() *Set {
	return &Set{
		Root: "/src", Pinned: true,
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
		Variables: Variables{
			Mentions: []Mention{{"CI_A", MatchName, true, "a names it"}, {"CI_BC", MatchPacked, false, "a names it"}, {"", MatchPrefix, false, "env"}},
			Values:   []Value{{"CI_A", digest.OfString("v")}}, Salt: digest.OfString("salt"),
		},
	}
}

func outdatedSample() *Set {
	s := sample()
	s.Outdated, s.Variables, s.Outputs[0].TimeOf, s.Outputs[0].Amended = true, Variables{}, "", false
	return s
}

func TestEncoding(t *testing.T) {
	if got, err := Decode(outdatedSample().Encode()); err != nil || !reflect.DeepEqual(got, outdatedSample()) || new(Tree).Holds(got) {
		t.Fatalf("format 1: got %+v, %v", got, err)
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
	for want, set := range map[string]*Set{"bf05f92e8199efbb 2000efaf2aa1": outdatedSample(), "ddad312339253b59 730c0b3dc92d": sample()} {
		if got := digest.Of(set.Encode()).String()[:16] + " " + set.Key(digest.Key{}).Short(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	if got, want := digest.OfString(strings.Join(strings.Fields(incidental), " ")).String()[:16], "fb5fa76bb8906e4d"; got != want {
		t.Errorf("the incidental variables are %s, want %s", got, want)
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
		if want := p != "" && path.Clean(p) == p && !within(p, ".."); isPlain(p) != want {
			t.Errorf("%q: want %v", p, want)
		}
		for i := 0; i < 3 && len(p) < 7; i++ {
			try(p + "a./"[i:i+1])
		}
	}
	try("")
}

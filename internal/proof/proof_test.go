package proof

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

var noon = time.Date(2030, 5, 10, 12, 0, 0, 0, time.UTC)

// cache plays a step's builds. It holds what Decide would have stored.
type cache struct {
	earlier []Earlier
	builds  uint64
	now     time.Time
}

// build reads "RESULT CHANGE...", where a change is host=b, user=b, home=b, checkout=b, +DURATION or same-build.
// It returns "hit", or the verdict of the run.
func (c *cache) build(t *testing.T, line string) string {
	words := strings.Fields(line)
	s, wait := Setting{Zone: time.FixedZone("", 5*3600), Host: "a", User: "a", Home: "a", Checkout: "a"}, time.Minute
	c.builds++
	for _, word := range words[1:] {
		name, value, _ := strings.Cut(word, "=")
		if field := map[string]*string{"host": &s.Host, "user": &s.User, "home": &s.Home, "checkout": &s.Checkout}[name]; field != nil {
			*field = value
		} else if word == "same-build" {
			c.builds--
		} else if d, err := time.ParseDuration(word); err == nil {
			wait = d
		} else {
			t.Fatal(err)
		}
	}
	c.now = c.now.Add(wait)
	s.Now = c.now
	for _, e := range c.earlier {
		if _, uncovered := Uncovered(e.Proof, s.Circumstances()); e.Proof.Proven && !uncovered {
			return "hit"
		}
	}
	result := Result{Files: []entry.File{{Path: "out", Blob: entry.Blob{Digest: digest.OfString(words[0])}}}}
	d := Decide(Run{Result: result, Began: c.now, Build: c.builds, Circumstances: s.Circumstances()}, c.earlier)
	c.earlier = slices.DeleteFunc(c.earlier, func(e Earlier) bool { return slices.Contains(d.Obsolete, e.Key) })
	if d.Proof != nil {
		c.earlier = append(c.earlier, Earlier{&entry.Entry{Key: d.Proof.Key(digest.Key{}), Stored: c.now, Proof: d.Proof}, result})
	}
	return [...]string{First: "first", TooSoon: "soon", Proven: "proven", Varies: "varies:" + d.Differs}[d.Verdict]
}

func TestDecide(t *testing.T) {
	for builds, want := range map[string]string{
		"x; x; x":                            "first proven hit",
		"x; x +999ms; x +1ms":                "first soon proven",
		"x; x same-build; x":                 "first soon proven",
		"x; y; x":                            `first varies:"out" first`,
		"x; y same-build":                    `first varies:"out"`,
		"x; x; x host=b; x host=c; x user=b": "first proven proven hit proven",
		"x; x home=b checkout=b; x home=c checkout=c": "first proven hit",
		"x; x; y host=b; y host=b; y host=b; x":       "first proven first proven hit hit",
		"x; x; x +24h; x +24h":                        "first proven proven hit",
		"x; x; y +24h; y; y; z +24h":                  "first proven first proven hit first",
		"x; x +24h; x +744h; x; x +744h":              "first proven proven hit proven",
		// The local day ends at 19:00 in UTC. To agree across that says nothing of the day in UTC.
		"x; x +8h; y +5h": "first proven first",
	} {
		c := &cache{now: noon}
		var got []string
		for line := range strings.SplitSeq(builds, "; ") {
			got = append(got, c.build(t, line))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %s, want %s", builds, got, want)
		}
	}
}

func TestFirstDifference(t *testing.T) {
	a, b := entry.File{Path: "a", Kind: entry.Regular}, entry.File{Path: "b", Kind: entry.Symlink, Target: "a"}
	executable, elsewhere, untouched := a, b, a
	executable.Mode, elsewhere.Target, untouched.Untouched = 0o755, "c", true
	base := Result{Files: []entry.File{a, b}}
	for _, c := range []struct {
		other Result
		want  string
	}{
		{Result{Files: []entry.File{b, untouched}}, ""},
		{Result{Files: []entry.File{b}}, `"a"`},
		{Result{Files: []entry.File{a}}, `"b"`},
		{Result{Files: []entry.File{executable, b}}, `"a"`},
		{Result{Files: []entry.File{a, elsewhere}}, `"b"`},
		{Result{Files: base.Files, Stdout: digest.Digest{1}}, "stdout"},
		{Result{Files: base.Files, Stderr: digest.Digest{1}}, "stderr"},
		{Result{Files: base.Files, Exit: 1}, "the exit code"},
	} {
		if got := FirstDifference(base, c.other); got != c.want || FirstDifference(c.other, base) != got || (base.Digest() == c.other.Digest()) != (got == "") {
			t.Errorf("%+v: got %q, want %q", c.other, got, c.want)
		}
	}
}

func TestWhenAProgramBecomesADriver(t *testing.T) {
	for _, c := range []struct {
		runs []Finding
		want bool
	}{
		{[]Finding{NoResult, NoResult}, false},
		{[]Finding{NoResult, NoResult, NoResult}, true},
		{[]Finding{NoResult, NoResult, Inconclusive, NoResult}, false},
		{[]Finding{WasProven, Inconclusive, NoResult, NoResult, NoResult}, false},
		{[]Finding{WasProven, Varied}, true},
		{[]Finding{StartedTools}, true},
	} {
		var h History
		for _, f := range c.runs {
			h = DecodeHistory(h.After(f, "", noon).Encode())
		}
		if h.IsDriver(noon.Add(driverLife-time.Second)) != c.want || h.IsDriver(noon.Add(driverLife)) {
			t.Errorf("%v: got %+v", c.runs, h)
		}
	}
}

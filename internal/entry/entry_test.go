package entry

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/wire"
)

func sample() *Entry {
	blob := Blob{digest.OfString("x"), 1}
	return &Entry{
		Format: Format2, Checkout: Checkout{Root: "/src", NamedIn: "stdout"},
		Key: digest.Key{1}, Base: digest.Key{2}, Family: digest.Digest{3},
		Stored: time.Unix(1e9, 1), Touched: time.Unix(2e9, 2), Duration: time.Second,
		Freshness: Freshness{StaleAfter: time.Hour, MaxAge: Never, NextTime: true},
		Labels:    Labels{Name: "cc", Tags: []string{"t"}, Profile: "p", Command: []string{"cc", "\xff"}, Dir: "/src"},
		Exit:      3, IgnoresStdin: true, StdinOffset: 4,
		Streams: Streams{Stdout: 2, Inline: []byte("\x04hi")},
		Outputs: []Output{{Pattern: "out", Removed: []string{"gone"}, Files: []File{
			{Kind: Directory, Mode: 0o755, ModeKept: true},
			{Path: "a", Kind: Directory, Mode: 0o700},
			{Path: "a/\xfe", Kind: Regular, Mode: 0o644, Blob: blob, Untouched: true},
			{Path: "a.b", Kind: Symlink, Target: "../x", Found: &blob},
		}}},
		Trace: []byte("observations"), TraceBlobs: []Blob{blob},
	}
}

// forge encodes an entry without Seal's checks.
func forge(e *Entry) Sealed {
	w := wire.Writer{Buf: []byte(magic)}
	w.Uint(e.Format.version())
	w.Digest(digest.Of(nil))
	e.encode(&w)
	return Sealed{Record: w.Buf}
}

func TestEntryComesBackTheSame(t *testing.T) {
	sealed, err := Seal(sample(), []byte("parts"))
	if err != nil {
		t.Fatal(err)
	}
	if got, err := Open(sealed); err != nil || !reflect.DeepEqual(got, sample()) {
		t.Errorf("got %+v, %v", got, err)
	}
	for n := range sealed.Record {
		if _, err := Decode(sealed.Record[:n]); err == nil {
			t.Errorf("the first %d bytes were taken for a record", n)
		}
	}
	if _, err := Open(Sealed{Record: sealed.Record, Parts: []byte("other")}); err == nil {
		t.Error("other parts were accepted")
	}
	sealed.Record[len(magic)] = byte(Format3.version() + 1)
	if _, err := Open(sealed); !errors.Is(err, ErrNewer) {
		t.Errorf("a later version gives %v", err)
	}
}

func TestUnsafeRemovalIsRefused(t *testing.T) {
	e := sample()
	e.Outputs[0].Removed = []string{"../x"}
	if _, err := Open(forge(e)); err == nil {
		t.Error("it was accepted")
	}
}

func TestUnsafeFilesAreRefused(t *testing.T) {
	file := func(path string) File { return File{Path: path, Kind: Regular} }
	for name, files := range map[string][]File{
		"parent":            {file("../x")},
		"parent, later":     {file("a/../../x")},
		"absolute":          {file("/etc/passwd")},
		"empty name":        {file("a//b")},
		"NUL":               {file("a\x00b")},
		"too deep":          {file(strings.Repeat("a/", MaxDepth) + "a")},
		"too long":          {file(strings.Repeat("a", MaxPath+1))},
		"twice":             {file("a"), file("a")},
		"below a link":      {{Path: "a", Kind: Symlink, Target: "/etc"}, file("a/x")},
		"below a top link":  {{Kind: Symlink, Target: "/etc"}, file("x")},
		"below a link, far": {{Path: "a", Kind: Symlink, Target: "/etc"}, file("a.b"), file("a/x")},
		"setuid":            {{Path: "a", Kind: Regular, Mode: 0o4755}},
		"negative size":     {{Path: "a", Kind: Regular, Blob: Blob{Size: -1}}},
	} {
		e := sample()
		e.Outputs[0].Files = files
		if _, err := Open(forge(e)); err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(forge(sample()).Record)
	f.Fuzz(func(t *testing.T, record []byte) {
		e, err := Decode(record)
		if err != nil {
			return
		}
		sealed, err := Seal(e, nil)
		if err != nil {
			t.Fatal(err)
		}
		if again, err := Open(sealed); err != nil || !bytes.Equal(forge(again).Record, sealed.Record) {
			t.Errorf("an accepted entry changed on being stored again: %v", err)
		}
	})
}

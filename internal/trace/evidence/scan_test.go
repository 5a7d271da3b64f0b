package evidence

import (
	"archive/zip"
	"bytes"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/tools"
)

func zipped(t *testing.T, content string) string {
	var buf bytes.Buffer
	w := zip.NewWriter(&buf)
	member, err := w.Create("A.class")
	if err == nil {
		_, err = member.Write([]byte(content + strings.Repeat("\x00", 200)))
	}
	if err = errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return buf.String()
}

// counted returns those of a few variables that content is evidence for.
func counted(t *testing.T, content string) string {
	f, err := ScanFile(strings.NewReader(content), int64(len(content)), places.Places{})
	if err != nil {
		t.Fatal(err)
	}
	var e Collector
	e.Add(f, "a", tools.MayRead, 0)
	v := Variables{Mentions: e.mentions}
	return strings.Join(slices.DeleteFunc([]string{"CI_JOB_ID", "CI_JOB_URL", "CI_COMMIT_SHA", "HOSTNAME"}, func(name string) bool { return v.mention(name) == nil }), " ")
}

func TestWhatContentIsEvidenceFor(t *testing.T) {
	for content, want := range map[string]string{
		"$CI_JOB_ID":                          "CI_JOB_ID",
		"env.HOSTNAME)":                       "HOSTNAME",
		"PCI_JOB_ID CI_JOB_IDS HOSTNAMES":     "",
		"grep ^CI_":                           "CI_JOB_ID CI_JOB_URL CI_COMMIT_SHA",
		`"CI_JOB_" + name`:                    "CI_JOB_ID CI_JOB_URL",
		"\x00packedCI_JOB_IDnextHOSTNAMEon":   "CI_JOB_ID HOSTNAME",
		"\x00SYS_SETHOSTNAME CI_ \x00":        "",
		zipped(t, "\x00CI_COMMIT_SHA"):        "CI_COMMIT_SHA",
		zipped(t, zipped(t, "CI_COMMIT_SHA")): "CI_COMMIT_SHA",
		zipped(t, "nothing")[:60]:             "CI_JOB_ID CI_JOB_URL CI_COMMIT_SHA HOSTNAME",
	} {
		if got := counted(t, content); got != want {
			t.Errorf("%.60q: got %q, want %q", content, got, want)
		}
	}
}

func TestANameIsFoundWhereverThePiecesAreCut(t *testing.T) {
	for at := digest.PieceSize - 2*margin - 20; at < digest.PieceSize+5; at++ {
		if got := counted(t, strings.Repeat(" ", at)+"CI_JOB_ID xHOSTNAME CI_JOB_URLs"); got != "CI_JOB_ID" {
			t.Fatalf("at %d: got %q", at, got)
		}
	}
}

type mapKeeper struct{ records sync.Map }

func (m *mapKeeper) Remember(id digest.Digest, record []byte) { m.records.Store(id, record) }

func (m *mapKeeper) Recall(id digest.Digest) []byte {
	stored, _ := m.records.Load(id)
	record, _ := stored.([]byte)
	return record
}

func TestContentIsScannedOnce(t *testing.T) {
	keeper := new(mapKeeper)
	var scans atomic.Int32
	var steps sync.WaitGroup
	for _, content := range []string{"$CI_JOB_ID", "nothing", "$CI_JOB_ID", "nothing"} {
		steps.Go(func() {
			f, err := Recall(keeper, digest.OfString(content), places.Places{}, func() (Findings, error) {
				scans.Add(1)
				time.Sleep(10 * time.Millisecond) // while the others ask
				return ScanText(content), nil
			})
			if err != nil || !slices.Equal(f.mentions, ScanText(content).mentions) {
				t.Errorf("%q: got %v, %v", content, f, err)
			}
		})
	}
	if steps.Wait(); scans.Load() != 2 {
		t.Errorf("%d scans", scans.Load())
	}
}

func TestEveryStartOfANameIsEvidenceInText(t *testing.T) {
	for name := range strings.FieldsSeq(strings.ReplaceAll(incidental, "*", "X")) {
		for at := range len(name) {
			if name[at] != '_' {
				continue
			}
			start := name[:at+1]
			for text, want := range map[string]bool{"${!" + start + "@}": true, "x" + start: false, start + "other": false} {
				if v := (Variables{Mentions: ScanText(text).mentions}); (v.mention(name) != nil) != want {
					t.Errorf("%q as evidence of %s: want %t", text, name, want)
				}
			}
		}
	}
}

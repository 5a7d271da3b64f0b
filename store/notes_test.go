package store

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
)

var noteName = digest.OfString("disturbed by tracing")

func wantNote(t *testing.T, s *Store, when, want string) {
	t.Helper()
	if got := s.ReadNote(noteName); string(got) != want || (got == nil) != (want == "") {
		t.Errorf("%s: the note is %q, want %q", when, got, want)
	}
}

// countNotes saves the pending notes, and counts all.
func countNotes(t *testing.T, s *Store) (count int) {
	must(t, s.write(func() error { return s.db.get("SELECT count(*) FROM notes", nil, &count) }))
	return count
}

func TestANoteHoldsAtOnceAndForTheNextProcess(t *testing.T) {
	dir, long := t.TempDir(), strings.Repeat("x", maxNoteSize)
	for _, c := range []struct {
		text []byte
		want string
	}{{[]byte("first"), "first"}, {[]byte(long + "more"), long}, {nil, ""}} {
		s := open(t, dir, Limits{})
		s.WriteNote(noteName, c.text)
		wantNote(t, s, "at once", c.want)
		s.Close()
		wantNote(t, open(t, dir, Limits{}), "after Close", c.want)
	}
	if count := countNotes(t, open(t, dir, Limits{})); count != 0 {
		t.Errorf("a removed note left %d rows", count)
	}
}

func TestANoteOutlastsRememberedHashes(t *testing.T) {
	for name, c := range map[string]struct {
		event func(*Store) error
		want  string
	}{
		"a clean-up after 31 days": {func(s *Store) error {
			const month = int64(31 * 24 * time.Hour)
			must(t, s.write(func() error { return s.db.exec("UPDATE hashes SET written=written-?", month) }))
			must(t, s.write(func() error { return s.db.exec("UPDATE notes SET written=written-?", month) }))
			return s.Tidy(false)
		}, "why"},
		"a flood of hashes": {func(s *Store) error {
			for i := range 2 * minHashRoom / 1000 {
				s.Remember(digest.OfString(fmt.Sprint(i)), make([]byte, 1000))
			}
			return s.Commit(item(t, s, named("b")))
		}, "why"},
		"clearing all": {func(s *Store) error { return s.Tidy(true) }, ""},
	} {
		s := open(t, t.TempDir(), Limits{MaxSize: minHashRoom})
		s.WriteNote(noteName, []byte("why"))
		s.Remember(noteName, []byte("hashes"))
		must(t, s.Commit(item(t, s, named("a"))))
		must(t, c.event(s))
		if s.Recall(noteName) != nil {
			t.Errorf("%s left the hashes, which are as old as the note", name)
		}
		wantNote(t, s, name, c.want)
	}
}

func TestTheOldestNotesGoWhenThereAreTooMany(t *testing.T) {
	s := open(t, t.TempDir(), Limits{})
	// The new note has the lowest name and an old one the highest, so only their ages can choose between them.
	oldest, newest := digest.Digest{0xff}, digest.Digest{}
	must(t, s.write(func() error {
		return s.db.exec("WITH RECURSIVE n(i) AS (SELECT 2 UNION ALL SELECT i+1 FROM n WHERE i<?) "+
			"INSERT INTO notes SELECT CAST(i AS BLOB),i,'old' FROM n UNION ALL SELECT ?,1,'oldest'", maxNotes, oldest[:])
	}))
	s.WriteNote(newest, []byte("new"))
	if count := countNotes(t, s); count != maxNotes*9/10 || s.ReadNote(oldest) != nil || s.ReadNote(newest) == nil {
		t.Errorf("%d notes are left; the oldest is %q, and the newest %q", count, s.ReadNote(oldest), s.ReadNote(newest))
	}
}

func TestCloseWaitsForAWriterToSaveANote(t *testing.T) {
	dir, closed := t.TempDir(), make(chan struct{})
	writer, s := open(t, dir, Limits{}), open(t, dir, Limits{})
	must(t, s.Ready())
	s.WriteNote(noteName, []byte("why"))
	must(t, writer.write(func() error {
		go func() { s.Close(); close(closed) }()
		select {
		case <-closed:
		case <-time.After(100 * time.Millisecond): // This only gives a Close that doesn't wait the chance to show it.
		}
		return nil
	}))
	<-closed
	wantNote(t, writer, "after Close", "why")
}

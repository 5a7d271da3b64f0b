package store

import (
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
)

// A note is what cachier has learnt about a command, such as that tracing disturbs it. Unlike a lost remembered hash, a
// lost note would change what the next call does. So a note doesn't expire. It is dropped only when the whole cache is
// cleared, or when there are too many notes and it is among the oldest.
type note struct {
	written time.Time
	text    []byte
}

const (
	maxNotes    = 10_000
	maxNoteSize = 1 << 10
)

// ReadNote returns the note that has this name, or nil.
func (s *Store) ReadNote(name digest.Digest) []byte {
	s.mu.Lock()
	pending, isPending := s.notes[name]
	s.mu.Unlock()
	if isPending {
		return pending.text
	}
	var text []byte
	_ = s.read(func() error {
		if s.db.format == Format {
			return nil
		}
		return s.db.get("SELECT text FROM notes WHERE name=?", args{name[:]}, &text)
	})
	return text
}

// EachNote visits the notes that have reached the index.
func (s *Store) EachNote(visit func(name digest.Digest, text []byte)) {
	_ = s.read(func() error {
		if s.db.format == Format {
			return nil
		}
		var name digest.Digest
		var text []byte
		return s.db.each("SELECT name, text FROM notes", nil, args{into(&name), &text}, func() error {
			visit(name, text)
			return nil
		})
	})
}

// WriteNote replaces a note, or removes it if text is nil. It reaches the index with the next change, or by Close.
func (s *Store) WriteNote(name digest.Digest, text []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.notes == nil {
		s.notes = map[digest.Digest]note{}
	}
	s.notes[name] = note{clock.Now(), text[:min(len(text), maxNoteSize)]}
}

func (s *Store) saveNotes() (err error) {
	if len(s.notes) == 0 {
		return nil
	}
	pending := s.notes
	s.notes = nil
	for name, n := range pending {
		if n.text == nil {
			_, err = s.db.run("DELETE FROM notes WHERE name=?", name[:])
		} else {
			_, err = s.db.run("REPLACE INTO notes VALUES(?,?,?)", name[:], n.written.UnixNano(), n.text)
		}
		if err != nil {
			return err
		}
	}
	var count int
	if err := s.db.get("SELECT count(*) FROM notes", nil, &count); err != nil || count <= maxNotes {
		return err
	}
	// A tenth of the notes are dropped at once, so that this scan is rare.
	_, err = s.db.run("DELETE FROM notes WHERE name IN (SELECT name FROM notes ORDER BY written LIMIT ?)", count-maxNotes*9/10)
	return err
}

package store

import (
	"errors"
	"os"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/wire"
)

// EventKind is what happened.
type EventKind string

// The kinds of event, as the log shows them.
const (
	Hit           EventKind = "hit"
	Miss          EventKind = "miss"
	NotStored     EventKind = "not-stored"
	NotUploaded   EventKind = "not-uploaded"
	Refreshed     EventKind = "refresh"
	RefreshFailed EventKind = "refresh-failed"
	Evicted       EventKind = "eviction"
	Removed       EventKind = "removed"
	Audited       EventKind = "audit"
	AuditFailed   EventKind = "audit-failed"
)

// The bounds of the log.
const (
	maxEvents = 1000
	maxLabel  = 128
	maxReason = 600
	maxEvent  = 2 * (2*maxLabel + maxReason)
)

// Event is a line of the log.
type Event struct {
	Time    time.Time
	Kind    EventKind
	Key     digest.Key // zero for a call that had none
	Name    string
	Profile string
	Reason  string
	// Saved is the run time that a hit spared.
	Saved time.Duration
}

func clip(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "..."
}

func (e *Event) encode() []byte {
	var w wire.Writer
	w.Int(e.Time.UnixNano())
	w.Text(string(e.Kind))
	w.Digest(e.Key)
	w.Text(clip(e.Name, maxLabel))
	w.Text(clip(e.Profile, maxLabel))
	w.Text(clip(e.Reason, maxReason))
	w.Int(int64(e.Saved))
	return w.Buf
}

func decodeEvent(p []byte) (Event, error) {
	r := wire.NewReader(p)
	e := Event{
		Time: time.Unix(0, r.Int()), Kind: EventKind(r.Text()), Key: r.Digest(),
		Name: r.Text(), Profile: r.Text(), Reason: r.Text(), Saved: time.Duration(r.Int()),
	}
	return e, r.Err()
}

func (s *Store) log(e Event) error {
	if _, err := s.db.run("INSERT INTO log VALUES(NULL,?)", e.encode()); err != nil {
		return err
	}
	_, err := s.db.run("DELETE FROM log WHERE id<=last_insert_rowid()-?", maxEvents)
	return err
}

// report runs op, which only reads. It first folds the journal into the index if it can, so that op sees the latest
// hits. If the index has to be replaced, op runs again on the new one.
func (s *Store) report(op func() error) error {
	if _, err := os.Stat(s.path(journalName)); err == nil {
		_ = s.transact(s.catchUp)
	}
	err := s.read(op)
	if errors.Is(err, ErrReset) {
		err = s.withIndex(op)
	}
	return err
}

// Events returns the log, oldest first.
func (s *Store) Events() (events []Event, err error) {
	err = s.report(func() error {
		events = nil
		var packed []byte
		return s.db.each("SELECT event FROM log ORDER BY id", nil, args{&packed}, func() error {
			if e, err := decodeEvent(packed); err == nil {
				events = append(events, e)
			}
			return nil
		})
	})
	return events, err
}

// ClearLog empties the log.
func (s *Store) ClearLog() error {
	return s.write(func() error { return s.db.exec("DELETE FROM log") })
}

package store

import (
	"bytes"
	"io"
	"os"
	"time"

	"github.com/gofrs/flock"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/wire"
)

// A hit must not wait for the index's write lock, nor pay for a transaction.
// So events are appended to a plain file, and whoever next writes to the index
// folds them in.
const (
	journalName = "journal"
	// foldAt is the size at which a hit folds the journal itself, if the index is free.
	foldAt = 32 << 10
	// maxJournal bounds it when nobody can.
	maxJournal = 1 << 20

	// frameMark starts each event, so that reading can go on after a torn one.
	frameMark = "\xca\xc1"
	frameSum  = 4
)

// journalLock is shared by those who append, and keeps them out for the moment between reading and emptying.
func (s *Store) journalLock() *flock.Flock { return flock.New(s.path(journalName + ".lock")) }

// briefly tries a lock for about as long as another can have need of it.
func briefly(try func() (bool, error)) bool {
	for range 20 {
		if got, err := try(); got || err != nil {
			return got
		}
		time.Sleep(100 * time.Microsecond)
	}
	return false
}

func frame(e Event) []byte {
	body := e.encode()
	sum := digest.Of(body)
	w := wire.Writer{Buf: []byte(frameMark)}
	w.Bytes(body)
	return append(w.Buf, sum[:frameSum]...)
}

// Note records an event. It neither fails nor waits for the index.
func (s *Store) Note(e Event) {
	lock := s.journalLock()
	briefly(lock.TryRLock)
	defer lock.Close()
	f, err := os.OpenFile(s.path(journalName), os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return
	}
	defer f.Close()
	size, err := f.Seek(0, io.SeekEnd)
	if size > 0 && !isJournal(f) {
		return
	}
	if s.journalSize.Store(size); err == nil && size < maxJournal {
		_, _ = f.Write(frame(e))
	}
}

// isJournal tells ours, even if it is torn or damaged, from someone's file of the same name.
func isJournal(f *os.File) bool {
	start := make([]byte, len(frameMark))
	if n, _ := f.ReadAt(start, 0); string(start[:n]) == frameMark[:n] {
		return true
	}
	data, _ := io.ReadAll(io.NewSectionReader(f, 0, 2*maxJournal))
	return len(bytes.Trim(data, "\x00")) == 0 || len(readFrames(data)) > 0
}

// hasJournal reports whether there is one of ours.
func (s *Store) hasJournal() bool {
	f, err := os.Open(s.path(journalName))
	if err != nil {
		return false
	}
	defer f.Close()
	return isJournal(f)
}

// takeJournal empties the journal and returns what it held.
func (s *Store) takeJournal() []byte {
	f, err := os.OpenFile(s.path(journalName), os.O_RDONLY, 0)
	if err != nil {
		return nil
	}
	if !isJournal(f) {
		_ = f.Close()
		return nil
	}
	lock := s.journalLock()
	briefly(lock.TryLock)
	defer lock.Close()
	data, err := io.ReadAll(io.LimitReader(f, 2*maxJournal))
	_ = f.Close()
	if s.journalSize.Store(0); err != nil || os.Remove(s.path(journalName)) != nil {
		return nil
	}
	return data
}

func readFrames(data []byte) (events []Event) {
	for {
		_, rest, found := bytes.Cut(data, []byte(frameMark))
		if !found {
			return events
		}
		data = rest
		r := wire.NewReader(rest)
		body := r.Bytes()
		if len(body) > maxEvent {
			continue
		}
		sum := digest.Of(body)
		if rest, ok := bytes.CutPrefix(r.Rest(), sum[:frameSum]); ok {
			if e, err := decodeEvent(body); err == nil {
				events = append(events, e)
			}
			data = rest
		}
	}
}

// fold applies the journal's events inside the open transaction.
func (s *Store) fold() error {
	events := readFrames(s.takeJournal())
	if len(events) == 0 {
		return nil
	}
	type usage struct {
		tally Tally
		last  time.Time
	}
	var all Tally
	used, byName := map[digest.Key]usage{}, map[string]Tally{}
	for _, e := range events {
		if err := s.log(e); err != nil {
			return err
		}
		if t := e.tally(); t != (Tally{}) {
			all, byName[e.Name] = all.plus(t), byName[e.Name].plus(t)
			if t.Hits > 0 {
				used[e.Key] = usage{used[e.Key].tally.plus(t), e.Time}
			}
		}
	}
	for key, u := range used {
		var id int64
		err := s.db.each("UPDATE entries SET hits=hits+?,saved=CAST(saved+? AS INTEGER),used=max(used,?) WHERE "+byKey+" RETURNING id",
			args{u.tally.Hits, int64(u.tally.Saved), u.last.UnixNano(), key[:]}, args{&id}, func() error { return nil })
		if err == nil {
			err = s.rank(id)
		}
		if err != nil {
			return err
		}
	}
	return s.count(all, byName)
}

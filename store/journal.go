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
	// foldAt is the size above which a process folds the journal even if it has nothing else to write.
	foldAt = 32 << 10
	// maxJournal bounds the journal when no process can fold it. Further events are dropped.
	maxJournal = 1 << 20

	// frameMark starts each event, so that reading can go on after an event that was only partly written.
	frameMark = "\xca\xc1"
	frameSum  = 4
)

// journalLock returns the journal's lock. Processes that append share it. A process that folds takes it exclusively, so
// that no event arrives between reading the journal and removing it.
func (s *Store) journalLock() *flock.Flock { return flock.New(s.path(journalName + ".lock")) }

// tryBriefly tries to take a lock for about 2 ms, which is about as long as any process needs to hold it. It reports
// whether it got the lock.
func tryBriefly(try func() (bool, error)) bool {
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

// Note appends an event to the journal. It never waits for the index. If the journal can't be written or is full, the
// event is dropped.
func (s *Store) Note(e Event) {
	lock := s.journalLock()
	tryBriefly(lock.TryRLock)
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
	s.journalSize.Store(size)
	if err == nil && size < maxJournal {
		_, _ = f.Write(frame(e))
	}
}

// isJournal reports whether f is cachier's journal, perhaps torn or damaged, and not a user's file of the same name.
func isJournal(f *os.File) bool {
	start := make([]byte, len(frameMark))
	if n, _ := f.ReadAt(start, 0); string(start[:n]) == frameMark[:n] {
		return true
	}
	data, _ := io.ReadAll(io.NewSectionReader(f, 0, 2*maxJournal))
	return len(bytes.Trim(data, "\x00")) == 0 || len(readFrames(data)) > 0
}

// hasJournal reports whether the directory has a journal that is cachier's.
func (s *Store) hasJournal() bool {
	f, err := os.Open(s.path(journalName))
	if err != nil {
		return false
	}
	defer f.Close()
	return isJournal(f)
}

// takeJournal removes the journal and returns what it held. It returns nil if it can't do both.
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
	tryBriefly(lock.TryLock)
	defer lock.Close()
	data, err := io.ReadAll(io.LimitReader(f, 2*maxJournal))
	_ = f.Close()
	s.journalSize.Store(0)
	if err != nil || os.Remove(s.path(journalName)) != nil {
		return nil
	}
	return data
}

// readFrames returns the events in a journal's bytes, and skips whatever is damaged.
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

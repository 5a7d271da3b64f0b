package store

import (
	"errors"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// maxNames bounds how many names have a tally of their own.
const maxNames = 200

// Summary is an entry as a listing shows it.
type Summary struct {
	Key digest.Key
	entry.Labels
	entry.Freshness
	Stored, Fresh, Used time.Time
	Duration, Saved     time.Duration
	Size, Hits          int64
	// Room is what the entry would count against MaxSize if none of its blobs were shared. Only Measure sets it.
	Room int64
	// Unproven says that this is only the record of a run that is not proven, which no listing shows.
	Unproven bool
}

const byKey = "id=(SELECT id FROM records WHERE key=?)"

// List returns every entry.
func (s *Store) List() (all []Summary, err error) {
	err = s.report(func() error {
		all, err = s.summaries("1")
		return err
	})
	return all, err
}

// Summaries returns the summaries of the entries that have these keys. It skips a key that has no entry.
func (s *Store) Summaries(keys []digest.Key) (all []Summary, err error) {
	err = s.report(func() error {
		all = nil
		for _, key := range keys {
			rows, err := s.summaries(byKey, key[:])
			if err != nil {
				return err
			}
			all = append(all, rows...)
		}
		return nil
	})
	return all, err
}

func (s *Store) summaries(condition string, values ...any) (all []Summary, err error) {
	var (
		row                 Summary
		name, labels        []byte
		stored, fresh, used int64
	)
	err = s.db.each("SELECT key,name,labels,stored,fresh,used,stale_after,max_age,next_time,duration,saved,size,hits,"+s.db.unproven()+" FROM entries WHERE "+condition, values,
		args{into(&row.Key), &name, &labels, &stored, &fresh, &used, &row.StaleAfter, &row.MaxAge, &row.NextTime, &row.Duration, &row.Saved, &row.Size, &row.Hits, &row.Unproven},
		func() error {
			row.Labels = unpackLabels(labels)
			row.Name = string(name)
			row.Stored, row.Fresh, row.Used = time.Unix(0, stored), time.Unix(0, fresh), time.Unix(0, used)
			all = append(all, row)
			return nil
		})
	return all, err
}

// unproven is the SQL for whether a row is only a record. The first format has none.
func (db *database) unproven() string {
	if db.format == Format {
		return "0"
	}
	return "unproven"
}

// Measure sets the Room of each row whose entry can be read.
func (s *Store) Measure(rows []Summary) error {
	return s.report(func() error {
		for i := range rows {
			var record []byte
			row := &rows[i]
			err := s.db.get("SELECT cost,record FROM records JOIN entries USING(id) WHERE records.key=?", args{row.Key[:]}, &row.Room, large{&record})
			if err != nil && !errors.Is(err, ErrNotFound) {
				return err
			}
			if e, err := entry.Decode(record); err == nil {
				for _, b := range e.Blobs() {
					row.Room += onDisk(b.Size)
				}
			}
		}
		return nil
	})
}

// Tally counts calls.
type Tally struct {
	Hits, Misses int64
	Saved        time.Duration
}

func (t Tally) plus(u Tally) Tally {
	return Tally{t.Hits + u.Hits, t.Misses + u.Misses, t.Saved + u.Saved}
}

func (e *Event) tally() Tally {
	switch e.Kind {
	case Hit:
		return Tally{Hits: 1, Saved: e.Saved}
	case Miss:
		return Tally{Misses: 1}
	default:
		return Tally{}
	}
}

// NameTally is the tally of the calls with one name.
type NameTally struct {
	Name string
	Tally
}

// Stats is the state of the store, and its tallies since they were last reset.
type Stats struct {
	Entries int64
	// Bytes is what counts against MaxSize.
	Bytes int64
	Tally
	// Names is sorted with the most hits first.
	Names []NameTally
}

// Stats returns the store's figures.
func (s *Store) Stats() (stats Stats, err error) {
	err = s.report(func() error {
		t, size, err := s.size()
		stats = Stats{Entries: t.entries, Bytes: size}
		if err == nil {
			err = s.db.get("SELECT hits,misses,saved FROM totals", nil, &stats.Hits, &stats.Misses, &stats.Saved)
		}
		if err != nil {
			return err
		}
		var records int64
		if s.db.format > Format {
			err = s.db.get("SELECT count(*) FROM entries WHERE unproven", nil, &records)
		}
		stats.Entries -= records
		if err != nil {
			return err
		}
		var n NameTally
		return s.db.each("SELECT name,hits,misses,saved FROM names ORDER BY hits DESC,misses DESC,name", nil, args{&n.Name, &n.Hits, &n.Misses, &n.Saved}, func() error {
			stats.Names = append(stats.Names, n)
			return nil
		})
	})
	return stats, err
}

// ResetStats zeroes the tallies. Each entry keeps its own count of hits, which eviction needs.
func (s *Store) ResetStats() error {
	return s.write(func() error { return s.db.exec("UPDATE totals SET hits=0,misses=0,saved=0; DELETE FROM names") })
}

// count adds to the overall tally and to each name's. A new name displaces the least used one if there are maxNames
// already. The casts keep a sum that overflows at the largest integer, where SQLite would turn it into a float.
func (s *Store) count(all Tally, byName map[string]Tally) error {
	_, err := s.db.run("UPDATE totals SET hits=hits+?,misses=misses+?,saved=CAST(saved+? AS INTEGER)", all.Hits, all.Misses, int64(all.Saved))
	for name, t := range byName {
		if err != nil {
			break
		}
		var known int64
		known, err = s.db.run("UPDATE names SET hits=hits+?,misses=misses+?,saved=CAST(saved+? AS INTEGER) WHERE name=?", t.Hits, t.Misses, int64(t.Saved), blob(name))
		if err != nil || known > 0 {
			continue
		}
		if _, err = s.db.run("DELETE FROM names WHERE name IN (SELECT name FROM names ORDER BY hits+misses DESC LIMIT -1 OFFSET ?)", maxNames-1); err == nil {
			_, err = s.db.run("INSERT INTO names VALUES(?,?,?,?)", blob(name), t.Hits, t.Misses, int64(t.Saved))
		}
	}
	return err
}

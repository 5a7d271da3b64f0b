package store

import (
	"fmt"
	"strconv"
)

// schema is parsed by every process, so it is kept short. docs/store.md explains it.
// Times are Unix nanoseconds, and text from users is kept as bytes.
const schema = `
CREATE TABLE records(id INTEGER PRIMARY KEY,key UNIQUE,outside,sum,record,signature,parts);
CREATE TABLE entries(id INTEGER PRIMARY KEY,key,base,family,name,labels,stored,fresh,stale_after,max_age,next_time,duration,size,cost,used,hits,saved,rank);
CREATE INDEX by_rank ON entries(rank,used);
CREATE INDEX by_family ON entries(family,stored);
CREATE INDEX by_name ON entries(name,stored);
CREATE INDEX by_base ON entries(base) WHERE base NOT NULL;
CREATE TABLE blobs(digest PRIMARY KEY,size,refs) WITHOUT ROWID;
CREATE INDEX unused ON blobs(refs) WHERE refs<1;
CREATE TABLE hashes(id INTEGER PRIMARY KEY,name UNIQUE,written,record);
CREATE TABLE log(id INTEGER PRIMARY KEY,event);
CREATE TABLE names(name PRIMARY KEY,hits,misses,saved) WITHOUT ROWID;
CREATE TABLE totals(entries,blob_bytes,row_bytes,hash_bytes,hits,misses,saved,ranking,recount);
INSERT INTO totals VALUES(0,0,0,0,0,0,0,'lru',0);
`

// migration turns an index of the first format into one of the current format. A new index is made that way too.
const migration = `
CREATE TABLE notes(name PRIMARY KEY,written,text) WITHOUT ROWID;
ALTER TABLE entries ADD unproven DEFAULT 0;
CREATE INDEX unproven ON entries(id) WHERE unproven;
`

// initialise creates the tables in the empty database file at path.
func initialise(path string) error {
	db, err := openDatabase(path)
	if err != nil {
		return err
	}
	defer db.close()
	// Switching to WAL comes last, so that the whole database is in its one file.
	return db.exec("PRAGMA page_size = " + strconv.Itoa(blockSize) + "; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = OFF; BEGIN;" +
		schema + migration + "PRAGMA user_version = " + strconv.Itoa(CurrentFormat) + "; COMMIT; PRAGMA journal_mode = WAL")
}

// checkFormat reads the index's format into db.format. It returns ErrNewer for a later format, errOtherProgram for
// another program's database, and errCorrupt for any other file that is not an index.
func (db *database) checkFormat() error {
	err := db.get("PRAGMA user_version", nil, &db.format)
	switch {
	case err != nil:
		return err
	case db.format > CurrentFormat:
		return fmt.Errorf("%w (format %d; this one knows %d)", ErrNewer, db.format, CurrentFormat)
	case db.format < Format:
		var others bool
		if db.get("SELECT count(*)>0 AND total(name='records')=0 FROM sqlite_schema", nil, &others) == nil && others {
			return errOtherProgram
		}
		return errCorrupt
	}
	return nil
}

// migrate brings the index to the current format in one transaction, so a process that is killed leaves it as it was.
func (db *database) migrate() error {
	if db.format == CurrentFormat {
		return nil
	}
	return db.transaction(func() error {
		// Another process may have migrated it while we waited for the lock.
		if err := db.checkFormat(); err != nil || db.format == CurrentFormat {
			return err
		}
		db.format = CurrentFormat
		return db.exec(migration + "PRAGMA user_version = " + strconv.Itoa(CurrentFormat))
	})
}

// totals is the single row of running sums, which spares each commit a scan of the tables.
type totals struct {
	entries, blobBytes, rowBytes, hashBytes int64
	ranking                                 Policy
	// recount says that a damaged entry was removed. Its blobs were unknown, so their reference counts are too high
	// until Tidy counts again.
	recount bool
}

func (s *Store) totals() (t totals, err error) {
	err = s.db.get("SELECT entries,blob_bytes,row_bytes,hash_bytes,ranking,recount FROM totals", nil,
		&t.entries, &t.blobBytes, &t.rowBytes, &t.hashBytes, &t.ranking, &t.recount)
	return t, mustExist(err)
}

func (s *Store) addTotals(entries, blobBytes, rowBytes int64) error {
	_, err := s.db.run("UPDATE totals SET entries=entries+?,blob_bytes=blob_bytes+?,row_bytes=row_bytes+?", entries, blobBytes, rowBytes)
	return err
}

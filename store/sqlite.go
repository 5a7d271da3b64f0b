package store

import (
	"context"
	"database/sql"
	"errors"
	"net/url"
	"path/filepath"
	"strings"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

var (
	errCorrupt      = errors.New("not a cachier index")
	errOtherProgram = errors.New(indexName + " is another program's database")
	errFault        = errors.New("the index changed under its memory map")
)

// args are the values for a statement's placeholders.
type args = []any

// database is one connection.
type database struct {
	pool     *sql.DB
	conn     *sql.Conn
	prepared map[string]*sql.Stmt
	format   int // checkFormat sets this.
}

// busyTimeout is how many milliseconds a connection waits for a lock. No transaction spans a command's run, so a lock
// that is held for this long is stuck.
const busyTimeout = "10000"

func connect(path, options string) (*database, error) {
	uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")}
	pool, err := sql.Open("sqlite", uri.String()+"?"+options)
	if err != nil {
		return nil, err
	}
	db := &database{pool: pool}
	if db.conn, err = pool.Conn(context.Background()); err != nil {
		_ = pool.Close()
		return nil, err
	}
	return db, nil
}

func openDatabase(path string) (*database, error) {
	// Syncing is off. Entries and remembered hashes have checksums, so a crash can lose them but can't give a wrong
	// answer.
	db, err := connect(path, "mode=rw&_pragma=busy_timeout("+busyTimeout+")&_pragma=synchronous(0)")
	if err != nil {
		return nil, err
	}
	// The -wal and -shm files are kept when the connection closes. Creating and removing them would slow every call.
	// And if the index has been replaced, removing them by name would remove the new index's files.
	err = db.conn.Raw(func(conn any) error {
		if control, ok := conn.(sqlite.FileControl); ok {
			_, err := control.FileControlPersistWAL("main", 1)
			return err
		}
		return nil
	})
	if err == nil {
		err = db.exec("PRAGMA journal_size_limit = 0")
	}
	if err != nil {
		db.close()
		return nil, err
	}
	return db, nil
}

func (db *database) close() {
	for _, stmt := range db.prepared {
		_ = stmt.Close()
	}
	_ = db.conn.Close()
	_ = db.pool.Close()
}

// isCorrupt reports whether err means that the index is damaged, so that it should be replaced.
func isCorrupt(err error) bool {
	if failure, ok := errors.AsType[*sqlite.Error](err); ok {
		switch failure.Code() & 0xff {
		case sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB:
			return true
		case sqlite3.SQLITE_ERROR:
			// Our statements are fixed, so it is the file that lacks what they name.
			text := failure.Error()
			return strings.Contains(text, "no such ") || strings.Contains(text, "has no column") || strings.Contains(text, "unsupported file format")
		case sqlite3.SQLITE_CONSTRAINT:
			return true // Our rows break a constraint only if a table disagrees with its own SQL index.
		}
		return failure.Code() == sqlite3.SQLITE_IOERR_SHORT_READ
	}
	return errors.Is(err, errCorrupt) || errors.Is(err, errFault)
}

// IsDiskFull reports whether an error from the Store means that the disk has no room left at all.
func IsDiskFull(err error) bool {
	failure, ok := errors.AsType[*sqlite.Error](err)
	return ok && (failure.Code() == sqlite3.SQLITE_FULL || failure.Code() == sqlite3.SQLITE_IOERR_SHMSIZE)
}

func (db *database) exec(query string, values ...any) error {
	_, err := db.conn.ExecContext(context.Background(), query, values...)
	return err
}

// statement returns the prepared statement for a query. It prepares each query once, because some run for every file or
// entry.
func (db *database) statement(query string) (*sql.Stmt, error) {
	if stmt := db.prepared[query]; stmt != nil {
		return stmt, nil
	}
	stmt, err := db.conn.PrepareContext(context.Background(), query)
	if err != nil {
		return nil, err
	}
	if db.prepared == nil {
		db.prepared = map[string]*sql.Stmt{}
	}
	db.prepared[query] = stmt
	return stmt, nil
}

// run is like exec, but uses a prepared statement. It returns how many rows changed.
func (db *database) run(query string, values ...any) (int64, error) {
	stmt, err := db.statement(query)
	if err != nil {
		return 0, err
	}
	result, err := stmt.Exec(values...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

// each runs a query. For each row, it scans the row into columns and then calls visit.
func (db *database) each(query string, values args, columns args, visit func() error) error {
	stmt, err := db.statement(query)
	if err != nil {
		return err
	}
	rows, err := stmt.Query(values...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := rows.Scan(columns...); err != nil {
			return errors.Join(errCorrupt, err)
		}
		if err := visit(); err != nil {
			return err
		}
	}
	return rows.Err()
}

// get scans a query's one row, or returns ErrNotFound.
func (db *database) get(query string, values args, columns ...any) error {
	found := false
	err := db.each(query, values, columns, func() error {
		found = true
		return nil
	})
	if err == nil && !found {
		return ErrNotFound
	}
	return err
}

// transaction runs op with the write lock held. It commits if op succeeds, and otherwise rolls back.
func (db *database) transaction(op func() error) error {
	if err := db.exec("BEGIN IMMEDIATE"); err != nil {
		return err
	}
	err := op()
	if err == nil {
		err = db.exec("COMMIT")
	}
	if err != nil {
		_ = db.exec("ROLLBACK") // some errors have rolled back already
	}
	return err
}

// column32 scans a key or a digest.
type column32[T ~[32]byte] struct{ to *T }

func into[T ~[32]byte](to *T) sql.Scanner { return column32[T]{to} }

func (c column32[T]) Scan(value any) error {
	p, ok := value.([]byte)
	if !ok || len(p) != len(*c.to) {
		return errCorrupt
	}
	*c.to = T(p)
	return nil
}

// large scans a BLOB column without the copy that database/sql would make. The driver has already made a copy, which
// the caller may keep.
type large struct{ to *[]byte }

func (l large) Scan(value any) error {
	*l.to, _ = value.([]byte)
	return nil
}

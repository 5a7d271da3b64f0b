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

// No transaction spans a command's run, so a lock held for this long is stuck.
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
	// Syncing is off: all that is read from the index has a checksum, so a crash can cost only the cache.
	db, err := connect(path, "mode=rw&_pragma=busy_timeout("+busyTimeout+")&_pragma=synchronous(0)")
	if err != nil {
		return nil, err
	}
	// Making and removing the log's two files would cost every call. And after the
	// index is replaced, removing them by name would take the new one's.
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
			return true // only a table at odds with its own index refuses our rows
		}
		return failure.Code() == sqlite3.SQLITE_IOERR_SHORT_READ
	}
	return errors.Is(err, errCorrupt) || errors.Is(err, errFault)
}

// IsDiskFull reports whether an error of the store came of a disk with no room at all.
func IsDiskFull(err error) bool {
	failure, ok := errors.AsType[*sqlite.Error](err)
	return ok && (failure.Code() == sqlite3.SQLITE_FULL || failure.Code() == sqlite3.SQLITE_IOERR_SHMSIZE)
}

func (db *database) exec(query string, values ...any) error {
	_, err := db.conn.ExecContext(context.Background(), query, values...)
	return err
}

// statement prepares a query once, for those that run for each file or entry.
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

// run is exec with a prepared statement. It returns how many rows changed.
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

// each scans every row into columns, and then calls visit.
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

// large scans a blob without database/sql's copy. The driver's own is already ours to keep.
type large struct{ to *[]byte }

func (l large) Scan(value any) error {
	*l.to, _ = value.([]byte)
	return nil
}

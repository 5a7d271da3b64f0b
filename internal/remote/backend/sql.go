package backend

import (
	"bytes"
	"context"
	"database/sql"
	"strings"
)

// A dialect holds what differs between SQL servers: the statements, and how to run them. Every
// dialect's table compares names byte by byte.
type dialect struct {
	create, get, has, put, delete, list, insert, update string
	// run runs a statement. For a write, it returns the number of rows changed.
	run func(context.Context, *sql.Conn, statement) (int64, error)
	// noTable reports whether an error says that the table doesn't exist.
	noTable func(error) bool
}

type statement struct {
	text string
	args [][]byte // no argument may be nil, which would be sent as NULL
	// row is called with the only column of each row that a query returns. The bytes are valid only
	// during the call.
	row func([]byte)
}

// sqlStore keeps values in the table cachier_objects, which the first write
// creates. A reader needs no right but SELECT.
type sqlStore struct {
	*sql.DB
	sql dialect
	// spare passes a connection from a request that has ended to one that is waiting.
	spare chan *sql.Conn
}

func newSQLStore(db *sql.DB, s setup, d dialect) backend {
	db.SetMaxOpenConns(s.Connections)
	db.SetMaxIdleConns(s.Connections)
	return &sqlStore{db, d, make(chan *sql.Conn)}
}

func (s *sqlStore) run(ctx context.Context, q statement) (int64, error) {
	conn, err := s.connection(ctx)
	if err != nil {
		return 0, err
	}
	changed, err := s.sql.run(ctx, conn, q)
	if err != nil {
		_ = conn.Close() // return it to the pool, which drops it if it is broken
	} else {
		s.release(conn)
	}
	return changed, err
}

// connection returns a connection from the pool, or a connection that another request releases
// sooner. Opening a new connection takes several round trips, and database/sql alone would make the
// request wait for them even if another connection became free.
func (s *sqlStore) connection(ctx context.Context) (*sql.Conn, error) {
	var conn *sql.Conn
	var err error
	got := make(chan struct{})
	go func() {
		defer close(got)
		conn, err = s.Conn(ctx)
	}()
	select {
	case <-got:
		return conn, err
	case spare := <-s.spare:
		go func() {
			<-got
			if err == nil {
				s.release(conn)
			}
		}()
		return spare, nil
	}
}

// release hands conn to a request that is waiting, or else returns it to the pool.
func (s *sqlStore) release(conn *sql.Conn) {
	select {
	case s.spare <- conn:
	default:
		_ = conn.Close()
	}
}

func (s *sqlStore) get(ctx context.Context, name string) ([]byte, error) {
	return s.read(ctx, s.sql.get, name)
}

func (s *sqlStore) has(ctx context.Context, name string) error {
	_, err := s.read(ctx, s.sql.has, name)
	return err
}

func (s *sqlStore) read(ctx context.Context, query, name string) (value []byte, err error) {
	found := false
	err = s.query(ctx, query, func(column []byte) { value, found = bytes.Clone(column), true }, []byte(name))
	if err == nil && !found {
		return nil, errNegative
	}
	return value, err
}

func (s *sqlStore) list(ctx context.Context, dir string, yield func(string)) error {
	after, before := bounds(dir)
	return s.query(ctx, s.sql.list, func(name []byte) { yield(strings.TrimPrefix(string(name), after)) }, []byte(after), []byte(before))
}

// query calls row for each row of a query. It treats a missing table as empty.
func (s *sqlStore) query(ctx context.Context, text string, row func([]byte), args ...[]byte) error {
	_, err := s.run(ctx, statement{text, args, row})
	if !s.sql.noTable(err) {
		return err
	}
	return nil
}

func (s *sqlStore) put(ctx context.Context, name string, value []byte) error {
	_, err := s.write(ctx, s.sql.put, []byte(name), value)
	return err
}

func (s *sqlStore) delete(ctx context.Context, name string) error {
	_, err := s.write(ctx, s.sql.delete, []byte(name))
	return err
}

func (s *sqlStore) swap(ctx context.Context, name string, old, value []byte) error {
	if len(old) == 0 {
		return negativeIfZero(s.write(ctx, s.sql.insert, []byte(name), value))
	}
	return negativeIfZero(s.write(ctx, s.sql.update, value, []byte(name), old))
}

// write runs a statement and returns the number of rows that it changed. It creates the table if
// that is missing.
func (s *sqlStore) write(ctx context.Context, text string, args ...[]byte) (int64, error) {
	for i := range args {
		if args[i] == nil {
			args[i] = []byte{}
		}
	}
	q := statement{text: text, args: args}
	changed, err := s.run(ctx, q)
	if s.sql.noTable(err) {
		// If several clients create the table at once, PostgreSQL fails all but one. So the
		// error counts only if the table is still missing afterwards.
		_, createErr := s.run(ctx, statement{text: s.sql.create})
		changed, err = s.run(ctx, q)
		if s.sql.noTable(err) && createErr != nil {
			err = createErr
		}
	}
	return changed, err
}

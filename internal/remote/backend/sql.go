package backend

import (
	"bytes"
	"context"
	"database/sql"
	"strings"
)

// A dialect holds what differs between SQL servers. Names compare as bytes in each.
type dialect struct {
	create, get, has, put, delete, list, insert, update string
	// run returns how many rows a statement changed.
	run func(context.Context, *sql.Conn, statement) (int64, error)
	// noTable reports whether an error says that the table is yet to be made.
	noTable func(error) bool
}

type statement struct {
	text string
	args [][]byte // none is nil, which would be NULL
	// row is lent the one column of each row of a query.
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
		_ = conn.Close() // the pool sees whether it is broken
	} else {
		s.passOn(conn)
	}
	return changed, err
}

// connection returns the pool's, or one that falls free sooner. To log in takes
// several round trips, and database/sql would have the request sit through them.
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
			if <-got; err == nil {
				s.passOn(conn)
			}
		}()
		return spare, nil
	}
}

func (s *sqlStore) passOn(conn *sql.Conn) {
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
		return nil, errNo
	}
	return value, err
}

func (s *sqlStore) list(ctx context.Context, dir string, yield func(string)) error {
	after, before := bounds(dir)
	return s.query(ctx, s.sql.list, func(name []byte) { yield(strings.TrimPrefix(string(name), after)) }, []byte(after), []byte(before))
}

// query takes a missing table for an empty one.
func (s *sqlStore) query(ctx context.Context, text string, row func([]byte), args ...[]byte) error {
	if _, err := s.run(ctx, statement{text, args, row}); !s.sql.noTable(err) {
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
		return yes(s.write(ctx, s.sql.insert, []byte(name), value))
	}
	return yes(s.write(ctx, s.sql.update, value, []byte(name), old))
}

// write runs a statement and returns how many rows it changed.
func (s *sqlStore) write(ctx context.Context, text string, args ...[]byte) (int64, error) {
	for i := range args {
		if args[i] == nil {
			args[i] = []byte{}
		}
	}
	q := statement{text: text, args: args}
	changed, err := s.run(ctx, q)
	if s.sql.noTable(err) {
		// PostgreSQL fails all but one of concurrent creators, so the retry decides.
		_, createErr := s.run(ctx, statement{text: s.sql.create})
		if changed, err = s.run(ctx, q); s.sql.noTable(err) && createErr != nil {
			err = createErr
		}
	}
	return changed, err
}

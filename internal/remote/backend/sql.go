package backend

import (
	"context"
	"database/sql"
	"errors"
	"net/url"
	"strings"

	"github.com/go-sql-driver/mysql"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

// A dialect holds what differs between SQL servers. Names compare as bytes in each.
type dialect struct {
	create, get, has, put, delete, list, insert, update string
	// noTable reports whether an error says that the table is yet to be made.
	noTable func(error) bool
}

// sqlStore keeps values in the table cachier_objects, which the first write
// creates. A reader needs no right but SELECT.
type sqlStore struct {
	*sql.DB
	sql dialect
}

func newSQLStore(db *sql.DB, d dialect) backend {
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	return &sqlStore{db, d}
}

func openPostgres(address string, m *meter) (backend, error) {
	config, err := pgx.ParseConfig(address)
	if err != nil {
		return nil, err
	}
	config.DialFunc = m.DialContext
	return newSQLStore(stdlib.OpenDB(*config), dialect{
		create: `CREATE TABLE IF NOT EXISTS cachier_objects (name text COLLATE "C" PRIMARY KEY, value bytea NOT NULL)`,
		get:    `SELECT value FROM cachier_objects WHERE name = $1`,
		has:    `SELECT name FROM cachier_objects WHERE name = $1`,
		put:    `INSERT INTO cachier_objects (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = excluded.value`,
		delete: `DELETE FROM cachier_objects WHERE name = $1`,
		list:   `SELECT name FROM cachier_objects WHERE name > $1 AND name < $2`,
		insert: `INSERT INTO cachier_objects (name, value) VALUES ($1, $2) ON CONFLICT (name) DO NOTHING`,
		update: `UPDATE cachier_objects SET value = $1 WHERE name = $2 AND value = $3`,
		noTable: func(err error) bool {
			e, ok := errors.AsType[*pgconn.PgError](err)
			return ok && e.Code == "42P01"
		},
	}), nil
}

func openMySQL(address string, m *meter) (backend, error) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	if strings.Trim(u.Path, "/") == "" {
		return nil, errors.New("the URL names no database: write mysql://USER:PASSWORD@HOST/DATABASE")
	}
	// The driver has a syntax of its own, but for the parameters.
	parameters := strings.ReplaceAll(u.RawQuery, "/", "%2F")
	config, err := mysql.ParseDSN("tcp(" + u.Host + ")/?" + parameters)
	if err != nil {
		return nil, err
	}
	config.DBName, config.User = strings.Trim(u.Path, "/"), u.User.Username()
	config.Passwd, _ = u.User.Password()
	config.DialFunc, config.Logger = m.DialContext, &mysql.NopLogger{}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	return newSQLStore(sql.OpenDB(connector), dialect{
		create:  `CREATE TABLE IF NOT EXISTS cachier_objects (name VARBINARY(255) PRIMARY KEY, value MEDIUMBLOB NOT NULL)`,
		get:     `SELECT value FROM cachier_objects WHERE name = ?`,
		has:     `SELECT name FROM cachier_objects WHERE name = ?`,
		put:     `INSERT INTO cachier_objects (name, value) VALUES (?, ?) ON DUPLICATE KEY UPDATE value = VALUES(value)`,
		delete:  `DELETE FROM cachier_objects WHERE name = ?`,
		list:    `SELECT name FROM cachier_objects WHERE name > ? AND name < ?`,
		insert:  `INSERT IGNORE INTO cachier_objects (name, value) VALUES (?, ?)`,
		update:  `UPDATE cachier_objects SET value = ? WHERE name = ? AND value = ?`,
		noTable: func(err error) bool { return mysqlCode(err) == 1146 },
	}), nil
}

func mysqlCode(err error) uint16 {
	if e, ok := errors.AsType[*mysql.MySQLError](err); ok {
		return e.Number
	}
	return 0
}

func (s *sqlStore) get(ctx context.Context, name string) ([]byte, error) {
	return s.read(ctx, s.sql.get, name)
}

func (s *sqlStore) has(ctx context.Context, name string) error {
	_, err := s.read(ctx, s.sql.has, name)
	return err
}

func (s *sqlStore) read(ctx context.Context, query, name string) (value []byte, err error) {
	err = s.QueryRowContext(ctx, query, name).Scan(&value)
	if errors.Is(err, sql.ErrNoRows) || s.sql.noTable(err) {
		return nil, errNo
	}
	return value, err
}

func (s *sqlStore) put(ctx context.Context, name string, value []byte) error {
	_, err := s.write(ctx, s.sql.put, name, value)
	return err
}

func (s *sqlStore) delete(ctx context.Context, name string) error {
	_, err := s.write(ctx, s.sql.delete, name)
	return err
}

func (s *sqlStore) swap(ctx context.Context, name string, old, value []byte) error {
	if len(old) == 0 {
		return yes(s.write(ctx, s.sql.insert, name, value))
	}
	return yes(s.write(ctx, s.sql.update, value, name, old))
}

// write runs a statement and returns how many rows it changed.
func (s *sqlStore) write(ctx context.Context, statement string, args ...any) (int64, error) {
	result, err := s.ExecContext(ctx, statement, args...)
	if s.sql.noTable(err) {
		// PostgreSQL fails all but one of concurrent creators, so the retry decides.
		_, createErr := s.ExecContext(ctx, s.sql.create)
		if result, err = s.ExecContext(ctx, statement, args...); s.sql.noTable(err) && createErr != nil {
			err = createErr
		}
	}
	// InnoDB settles a deadlock between writers of one row by asking some to try again.
	const deadlock = 1213
	for try := 0; mysqlCode(err) == deadlock && try < 5; try++ {
		result, err = s.ExecContext(ctx, statement, args...)
	}
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

func (s *sqlStore) list(ctx context.Context, dir string, yield func(string)) error {
	after, before := bounds(dir)
	rows, err := s.QueryContext(ctx, s.sql.list, after, before)
	if s.sql.noTable(err) {
		return nil
	} else if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		var name string
		if err := rows.Scan(&name); err != nil {
			return err
		}
		yield(strings.TrimPrefix(name, after))
	}
	return rows.Err()
}

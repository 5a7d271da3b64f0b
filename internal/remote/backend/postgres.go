package backend

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

func openPostgres(address string, s setup) (backend, error) {
	config, err := parsePostgres(address, s.meter)
	if err != nil {
		return nil, err
	}
	// A ping costs a round trip, and a request on a dead connection is sent again anyway.
	ping := stdlib.OptionShouldPing(func(_ context.Context, p stdlib.ShouldPingParams) bool {
		return s.ownRetries && p.IdleDuration > time.Second
	})
	return newSQLStore(stdlib.OpenDB(*config, ping), s, dialect{
		create:  `CREATE TABLE IF NOT EXISTS cachier_objects (name text COLLATE "C" PRIMARY KEY, value bytea NOT NULL)`,
		get:     `SELECT value FROM cachier_objects WHERE name = $1`,
		has:     `SELECT name FROM cachier_objects WHERE name = $1`,
		put:     `INSERT INTO cachier_objects (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = excluded.value`,
		delete:  `DELETE FROM cachier_objects WHERE name = $1`,
		list:    `SELECT name FROM cachier_objects WHERE name > $1 AND name < $2`,
		insert:  `INSERT INTO cachier_objects (name, value) VALUES ($1, $2) ON CONFLICT (name) DO NOTHING`,
		update:  `UPDATE cachier_objects SET value = $1 WHERE name = $2 AND value = $3`,
		run:     runPostgres,
		noTable: func(err error) bool { return postgresCode(err) == "42P01" },
	}), nil
}

// runPostgres runs a statement in one round trip. It uses no named prepared statement, since a
// connection pooler may send the next statement to another server process. Arguments and results
// are in binary format, in which text and bytea are just their bytes.
func runPostgres(ctx context.Context, conn *sql.Conn, q statement) (changed int64, err error) {
	err = conn.Raw(func(driverConn any) error {
		binary := []int16{pgx.BinaryFormatCode}
		result := driverConn.(*stdlib.Conn).Conn().PgConn().ExecParams(ctx, q.text, q.args, nil, binary, binary)
		for result.NextRow() {
			q.row(result.Values()[0])
		}
		tag, err := result.Close()
		changed = tag.RowsAffected()
		return err
	})
	return changed, err
}

func postgresCode(err error) string {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code
	}
	return ""
}

func postgresCause(err error) protocol.Cause {
	switch postgresCode(err) {
	case "42501", "25006", "53100": // no privilege, a standby, a full disk
		return protocol.Refused
	case "53300":
		return protocol.Crowded
	case "08P01": // PgBouncer's code for all its own errors
		if strings.Contains(err.Error(), "no more connections allowed") {
			return protocol.Crowded
		}
	case "57P01", "57P02", "57P03", "57P05", "08006", "40001", "40P01": // a restart, a dropped connection, a conflict
		return protocol.Busy
	}
	return ""
}

// parsePostgres parses a PostgreSQL URL. It handles some of libpq's parameters itself, because pgx
// doesn't know them and would pass them on to the server, which refuses them.
func parsePostgres(address string, m *meter) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(address)
	if err != nil {
		return nil, err
	}
	addresses := cmp.Or(config.RuntimeParams["hostaddr"], os.Getenv("PGHOSTADDR"))
	if network, _ := pgconn.NetworkAddress(config.Host, config.Port); addresses != "" && network == "unix" { // no host is named
		separator := "?"
		if strings.Contains(address, "?") {
			separator = "&"
		}
		if config, err = pgx.ParseConfig(address + separator + "host=" + addresses); err != nil {
			return nil, err
		}
	}
	take := func(name string) string {
		defer delete(config.RuntimeParams, name)
		return config.RuntimeParams[name]
	}
	// These are dropped. hostaddr was read above, remote-timeout does the work of
	// tcp_user_timeout, and the rest matter only with features that pgx lacks.
	for _, name := range []string{"hostaddr", "tcp_user_timeout", "gsslib", "gssdelegation", "sslcompression"} {
		take(name)
	}
	mode := cmp.Or(take("gssencmode"), os.Getenv("PGGSSENCMODE"), "prefer")
	if mode != "disable" && mode != "prefer" {
		return nil, fmt.Errorf("gssencmode is %q, but there is no GSSAPI encryption: use sslmode", mode)
	}
	fallbackName := take("fallback_application_name")
	if fallbackName != "" && config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = fallbackName
	}
	dialer, err := keepAliveDialer(take)
	if err != nil {
		return nil, err
	}
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		return m.dial(ctx, dialer, network, address)
	}
	if addresses != "" {
		err = useAddresses(&config.Config, strings.Split(addresses, ","))
	}
	return config, err
}

// keepAliveDialer returns a dialer that obeys libpq's keepalives parameters. take returns a
// parameter's value, and removes it from those that go to the server.
func keepAliveDialer(take func(name string) string) (_ *net.Dialer, err error) {
	number := func(name, fallback string) int {
		n, bad := strconv.ParseUint(cmp.Or(take(name), fallback), 10, 31)
		if bad != nil {
			err = fmt.Errorf("%s must be a number", name)
		}
		return int(n)
	}
	d := &net.Dialer{KeepAlive: -1, KeepAliveConfig: net.KeepAliveConfig{
		Enable:   number("keepalives", "1") != 0,
		Idle:     time.Duration(number("keepalives_idle", "0")) * time.Second,
		Interval: time.Duration(number("keepalives_interval", "0")) * time.Second,
		Count:    number("keepalives_count", "0"),
	}}
	return d, err
}

// useAddresses makes config connect to each host at its address from hostaddr. The host names are
// kept, because certificates and ~/.pgpass are matched against them.
func useAddresses(config *pgconn.Config, addresses []string) error {
	hosts := []pgconn.FallbackConfig{{Host: config.Host, Port: config.Port}}
	for _, f := range config.Fallbacks {
		hosts = append(hosts, pgconn.FallbackConfig{Host: f.Host, Port: f.Port})
	}
	hosts = slices.Compact(hosts) // pgx may list a host twice, with TLS and without
	if len(hosts) != len(addresses) {
		return fmt.Errorf("hostaddr has %d addresses for %d hosts", len(addresses), len(hosts))
	}
	known := map[string][]string{}
	for i, address := range addresses {
		if address == "" {
			continue
		}
		if net.ParseIP(address) == nil {
			return fmt.Errorf("hostaddr %q is not a numeric address", address)
		}
		known[hosts[i].Host] = append(known[hosts[i].Host], address)
	}
	lookUp := config.LookupFunc
	config.LookupFunc = func(ctx context.Context, host string) ([]string, error) {
		if known[host] != nil {
			return known[host], nil
		}
		return lookUp(ctx, host)
	}
	return nil
}

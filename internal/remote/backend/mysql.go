package backend

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"

	"github.com/go-sql-driver/mysql"

	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

func openMySQL(address string, s setup) (backend, error) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	if strings.Trim(u.Path, "/") == "" {
		return nil, errors.New("the URL names no database: write mysql://USER:PASSWORD@HOST/DATABASE")
	}
	// The driver's DSN is not a URL. Only the host and the parameters are passed in a DSN,
	// and the rest is set below.
	parameters, query := strings.ReplaceAll(u.RawQuery, "/", "%2F"), u.Query()
	config, err := mysql.ParseDSN("tcp(" + u.Host + ")/?" + parameters)
	if err != nil {
		return nil, err
	}
	config.DBName, config.User = strings.Trim(u.Path, "/"), u.User.Username()
	config.Passwd, _ = u.User.Password()
	config.DialFunc, config.Logger = s.DialContext, &mysql.NopLogger{}
	// Putting the values into the statement's text saves the round trip that prepares it. The
	// driver can't escape values in every character set, so a URL that picks one does without.
	if !query.Has("interpolateParams") && !query.Has("charset") && !query.Has("collation") {
		config.InterpolateParams = true
	}
	if err := applySSLMode(config); err != nil {
		return nil, err
	}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	return newSQLStore(sql.OpenDB(connector), s, dialect{
		create:  `CREATE TABLE IF NOT EXISTS cachier_objects (name VARBINARY(255) PRIMARY KEY, value MEDIUMBLOB NOT NULL)`,
		get:     `SELECT value FROM cachier_objects WHERE name = ?`,
		has:     `SELECT name FROM cachier_objects WHERE name = ?`,
		put:     `INSERT INTO cachier_objects (name, value) VALUES (?, ?) ON DUPLICATE KEY UPDATE value = VALUES(value)`,
		delete:  `DELETE FROM cachier_objects WHERE name = ?`,
		list:    `SELECT name FROM cachier_objects WHERE name > ? AND name < ?`,
		insert:  `INSERT IGNORE INTO cachier_objects (name, value) VALUES (?, ?)`,
		update:  `UPDATE cachier_objects SET value = ? WHERE name = ? AND value = ?`,
		run:     runMySQL,
		noTable: func(err error) bool { return mysqlCode(err) == 1146 },
	}), nil
}

// applySSLMode gives the parameters ssl-mode and ssl-ca the meaning that they have for MySQL's own
// client. The driver doesn't know them, and would send them to the server.
func applySSLMode(config *mysql.Config) error {
	mode, authorities := strings.ToUpper(config.Params["ssl-mode"]), config.Params["ssl-ca"]
	delete(config.Params, "ssl-mode")
	delete(config.Params, "ssl-ca")
	if mode == "" && authorities == "" {
		return nil
	}
	if config.TLSConfig != "" {
		return errors.New("give tls, or ssl-mode and ssl-ca, but not both")
	}
	var roots *x509.CertPool // nil means the system's authorities
	if authorities != "" {
		text, err := os.ReadFile(authorities)
		if err != nil {
			return fmt.Errorf("ssl-ca: %w", err)
		}
		roots = x509.NewCertPool()
		ok := roots.AppendCertsFromPEM(text)
		if !ok {
			return fmt.Errorf("ssl-ca: %s holds no certificate", authorities)
		}
	}
	switch cmp.Or(mode, "VERIFY_CA") {
	case "DISABLED":
	case "PREFERRED":
		config.TLSConfig = "preferred"
	case "REQUIRED":
		config.TLSConfig = "skip-verify"
	case "VERIFY_CA": // verify the certificate chain, but not the host's name
		config.TLS = &tls.Config{InsecureSkipVerify: true, VerifyConnection: func(state tls.ConnectionState) error {
			o := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool()}
			for _, certificate := range state.PeerCertificates[1:] {
				o.Intermediates.AddCert(certificate)
			}
			_, err := state.PeerCertificates[0].Verify(o)
			return err
		}}
	case "VERIFY_IDENTITY":
		config.TLS = &tls.Config{RootCAs: roots}
	default:
		return errors.New("ssl-mode must be DISABLED, PREFERRED, REQUIRED, VERIFY_CA or VERIFY_IDENTITY")
	}
	return nil
}

func runMySQL(ctx context.Context, conn *sql.Conn, q statement) (int64, error) {
	args := make([]any, len(q.args))
	for i, arg := range q.args {
		args[i] = arg
	}
	if q.row != nil {
		return 0, queryMySQL(ctx, conn, q, args)
	}
	result, err := conn.ExecContext(ctx, q.text, args...)
	// InnoDB resolves a deadlock between writers of one row by failing some of them. They
	// may retry at once.
	for try := 0; mysqlCode(err) == mysqlDeadlock && try < 5; try++ {
		result, err = conn.ExecContext(ctx, q.text, args...)
	}
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

func queryMySQL(ctx context.Context, conn *sql.Conn, q statement, args []any) error {
	rows, err := conn.QueryContext(ctx, q.text, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		var column sql.RawBytes
		if err := rows.Scan(&column); err != nil {
			return err
		}
		q.row(column)
	}
	return rows.Err()
}

const mysqlDeadlock = 1213

func mysqlCode(err error) uint16 {
	if e, ok := errors.AsType[*mysql.MySQLError](err); ok {
		return e.Number
	}
	return 0
}

func mysqlCause(err error) protocol.Cause {
	switch mysqlCode(err) {
	case 1142, 1143, 1290, 1792, 1836, 1021, 1114: // no privilege, a replica, a full disk or table
		return protocol.Refused
	case 1040, 1203, 1226: // too many connections for the server or for the account
		return protocol.Crowded
	case mysqlDeadlock, 1205, 1053, 1927, 4031: // a conflict, a restart, a dropped connection
		return protocol.Busy
	}
	if errors.Is(err, mysql.ErrInvalidConn) || errors.Is(err, driver.ErrBadConn) {
		return protocol.Busy
	}
	return ""
}

package remotetest

import (
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/prereq"
)

// Password is that of every server that has one.
const Password = "hunter2-sesame"

// A Service is a kind of server, and what it can do.
type Service struct {
	Name                    string
	Start                   func(*testing.T) Server
	Lists, Leases, Password bool
}

// Services returns every kind of server that cachier is tested against.
func Services() []Service {
	return []Service{
		{"mongodb", MongoDB, true, true, false},
		{"mysql", MariaDB, true, true, true},
		{"postgres", Postgres, true, true, true},
		{"pgbouncer", PgBouncer, true, true, true},
		{"redis-cluster", RedisCluster, true, true, true},
		{"redis-sentinel", RedisSentinel, true, true, true},
		{"redis", Redis, true, true, true},
		{"s3", S3, true, true, false},
		{"apache", Apache, true, false, true},
		{"webdav", WebDAV, true, false, true},
		{"http", PlainHTTP, false, false, true},
		{"file", File, true, true, false},
	}
}

// File is a directory.
func File(t *testing.T) Server { return Server{URL: "file://" + t.TempDir()} }

// Redis starts one redis-server.
func Redis(t *testing.T) Server { return RedisWith(t, FreeAddr()) }

// RedisWith starts a redis-server on addr, with more options.
func RedisWith(t *testing.T, addr string, options ...string) Server {
	t.Helper()
	cmd := exec.Command(find(t, "redis-server"), append([]string{
		"--bind", "127.0.0.1", "--port", port(addr), "--save", "", "--dir", t.TempDir(), "--requirepass", Password,
		"--user", "reader", "on", ">" + Password, "~*", "+@read", "+@connection",
	}, options...)...)
	s := start(t, cmd, "redis://:"+Password+"@"+addr, addr, "Ready to accept")
	s.Reader = "redis://reader:" + Password + "@" + addr
	return s
}

// RedisCLI runs a command on the Redis at addr, and returns its answer.
func RedisCLI(t *testing.T, addr string, args ...string) string {
	t.Helper()
	cmd := exec.Command(find(t, "redis-cli"), append([]string{"-h", "127.0.0.1", "-p", port(addr)}, args...)...)
	cmd.Env = append(os.Environ(), "REDISCLI_AUTH="+Password)
	output, err := cmd.Output()
	check(t, err)
	return strings.TrimSpace(string(output))
}

// RedisCluster starts three nodes. Its URL names one, as that of a lone server would.
func RedisCluster(t *testing.T) Server {
	t.Helper()
	var nodes []Server
	firstBus := ""
	for i, slots := range [][2]string{{"0", "5460"}, {"5461", "10922"}, {"10923", "16383"}} {
		bus := port(FreeAddr())
		node := RedisWith(t, FreeAddr(), "--cluster-enabled", "yes", "--cluster-port", bus)
		RedisCLI(t, node.Addr, "cluster", "addslotsrange", slots[0], slots[1])
		RedisCLI(t, node.Addr, "cluster", "set-config-epoch", fmt.Sprint(i+1))
		if nodes = append(nodes, node); i == 0 {
			firstBus = bus
		} else {
			RedisCLI(t, node.Addr, "cluster", "meet", "127.0.0.1", port(nodes[0].Addr), firstBus)
		}
	}
	for _, node := range nodes {
		await(t, "the cluster", func() bool { return strings.Contains(RedisCLI(t, node.Addr, "cluster", "info"), "cluster_state:ok") })
	}
	return nodes[0]
}

// RedisSentinel starts a master and a Sentinel that watches it.
func RedisSentinel(t *testing.T) Server {
	t.Helper()
	master, addr := Redis(t), FreeAddr()
	config := writeFile(t, t.TempDir(), "sentinel.conf", fmt.Sprintf(
		"bind 127.0.0.1\nport %s\nsentinel monitor main 127.0.0.1 %s 1\nsentinel auth-pass main %s\n",
		port(addr), port(master.Addr), Password))
	cmd := exec.Command(find(t, "redis-server"), config, "--sentinel")
	s := start(t, cmd, "redis://"+addr+"?master_name=main&password="+Password, addr, "+monitor")
	s.Reader = s.URL + "&username=reader"
	return s
}

// Postgres starts a new PostgreSQL cluster.
func Postgres(t *testing.T) Server {
	t.Helper()
	initdb, postgres, addr := find(t, "initdb"), find(t, "postgres"), FreeAddr()
	dir, command := unprivileged(t)
	run(t, command(initdb, "-D", "data", "-U", "ci", "-A", "scram-sha-256", "--no-sync", "--locale=C",
		"--pwfile", writeFile(t, dir, "password", Password)))
	cmd := command(postgres, "-D", "data", "-h", "127.0.0.1", "-p", port(addr), "-k", "", "-F")
	s := start(t, cmd, "postgres://ci:"+Password+"@"+addr+"/postgres", addr, "ready to accept").withAccounts()
	// The least that docs/remotes.md asks for, on a table that ci is yet to make.
	run(t, exec.Command(find(t, "psql"), "-X", s.URL, "-c", fmt.Sprintf(`
		CREATE ROLE reader LOGIN PASSWORD '%[1]s'; CREATE ROLE limited LOGIN PASSWORD '%[1]s' CONNECTION LIMIT 2;
		ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO reader;
		ALTER DEFAULT PRIVILEGES GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO limited`, Password)))
	return s
}

// withAccounts names the accounts reader and limited, beside ci.
func (s Server) withAccounts() Server {
	s.Reader, s.Limited = strings.Replace(s.URL, "//ci:", "//reader:", 1), strings.Replace(s.URL, "//ci:", "//limited:", 1)
	return s
}

// PgBouncer starts a pooler in transaction mode, before a PostgreSQL to which it has two connections for each account.
func PgBouncer(t *testing.T) Server {
	t.Helper()
	program, behind, addr := find(t, "pgbouncer"), Postgres(t), FreeAddr()
	dir, command := unprivileged(t)
	writeFile(t, dir, "users", fmt.Sprintf("\"ci\" %[1]q\n\"reader\" %[1]q\n\"limited\" %[1]q\n", Password))
	config := writeFile(t, dir, "pgbouncer.ini", fmt.Sprintf(`[databases]
postgres = host=127.0.0.1 port=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %s
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = transaction
default_pool_size = 2
server_round_robin = 1
`, port(behind.Addr), port(addr)))
	return start(t, command(program, config), strings.Replace(behind.URL, behind.Addr, addr, 1), addr, "process up").withAccounts()
}

// MariaDB starts a new MariaDB server.
func MariaDB(t *testing.T) Server { return MariaDBWith(t) }

// MariaDBWith is MariaDB with more options.
func MariaDBWith(t *testing.T, more ...string) Server {
	t.Helper()
	install, server, addr, dir := find(t, "mariadb-install-db"), find(t, "mariadbd"), FreeAddr(), t.TempDir()
	options := []string{"--no-defaults", "--datadir=" + dir + "/data", "--tmpdir=" + dir, "--innodb-flush-log-at-trx-commit=0", "--skip-name-resolve"}
	if os.Getuid() == 0 {
		options = append(options, "--user=root")
	}
	run(t, exec.Command(install, append(options, "--skip-test-db")...))
	setup := writeFile(t, dir, "setup.sql", fmt.Sprintf(`CREATE DATABASE cache;
GRANT ALL ON cache.* TO ci@'%%' IDENTIFIED BY '%[1]s';
GRANT SELECT ON cache.* TO reader@'%%' IDENTIFIED BY '%[1]s';
GRANT SELECT, INSERT, UPDATE, DELETE ON cache.* TO limited@'%%' IDENTIFIED BY '%[1]s' WITH MAX_USER_CONNECTIONS 2;
`, Password))
	cmd := exec.Command(server, slices.Concat(options, more, []string{"--bind-address=127.0.0.1", "--port=" + port(addr), "--socket=socket", "--init-file=" + setup})...)
	return start(t, cmd, "mysql://ci:"+Password+"@"+addr+"/cache", addr, "ready for connections").withAccounts()
}

// MongoDB starts FerretDB.
func MongoDB(t *testing.T) Server {
	t.Helper()
	program, addr := tools(t), FreeAddr()
	s := start(t, exec.Command(program, "mongodb", addr, t.TempDir()), "mongodb://"+addr+"/cache", addr, "")
	s.Reader = strings.Replace(s.URL, addr, mongoReader(t, addr), 1)
	return s
}

// S3 starts gofakes3.
func S3(t *testing.T) Server {
	t.Helper()
	program, addr := tools(t), FreeAddr()
	s := start(t, exec.Command(program, "s3", addr, "bucket"), "s3://bucket/ci/cache?endpoint=http://"+addr, addr, "")
	s.Reader = strings.Replace(s.URL, addr, s3Reader(t, addr), 1)
	return s
}

// PlainHTTP starts an nginx that takes only GET, HEAD and PUT.
func PlainHTTP(t *testing.T) Server {
	return nginx(t, "", "dav_methods PUT; create_full_put_path on;")
}

// WebDAV starts an nginx that also lists and deletes, and makes no directory unasked.
func WebDAV(t *testing.T) Server {
	t.Helper()
	const module = "/usr/lib/nginx/modules/ngx_http_dav_ext_module.so"
	prereq.File(t, module)
	return nginx(t, "load_module "+module+";", "dav_methods PUT DELETE MKCOL; dav_ext_methods PROPFIND;")
}

func nginx(t *testing.T, modules, methods string) Server {
	t.Helper()
	program, addr, dir := find(t, "nginx"), FreeAddr(), t.TempDir()
	check(t, os.Mkdir(filepath.Join(dir, "files"), 0o755))
	writeFile(t, dir, "users", "ci:{PLAIN}"+Password+"\nreader:{PLAIN}"+Password+"\n")
	user := ""
	if os.Getuid() == 0 {
		user = "user root;"
	}
	config := writeFile(t, dir, "nginx.conf", fmt.Sprintf(`%s %s
daemon off; master_process off; pid pid; error_log stderr; events {}
http {
	access_log off; client_body_temp_path temp; proxy_temp_path temp;
	fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
	map "$remote_user $request_method" $refused { "~^reader (PUT|DELETE|MKCOL)" 1; }
	server { listen %s; root files; auth_basic cache; auth_basic_user_file users; if ($refused) { return 403; } %s }
}`, modules, user, addr, methods))
	s := start(t, exec.Command(program, "-p", dir, "-c", config), "http://ci:"+Password+"@"+addr+"/cache", addr, "").withAccounts()
	s.Limited = ""
	return s
}

// Apache starts an Apache with mod_dav, which anyone may read. None of its URL's directories exists yet.
func Apache(t *testing.T) Server {
	t.Helper()
	program, addr := find(t, "apache2"), FreeAddr()
	dir, command := unprivileged(t)
	run(t, command("mkdir", "files"))
	sum := sha1.Sum([]byte(Password))
	writeFile(t, dir, "users", "ci:{SHA}"+base64.StdEncoding.EncodeToString(sum[:])+"\n")
	modules := ""
	for _, name := range []string{"mpm_event", "authn_core", "authn_file", "auth_basic", "authz_core", "authz_user", "dav", "dav_fs"} {
		modules += fmt.Sprintf("LoadModule %[1]s_module /usr/lib/apache2/modules/mod_%[1]s.so\n", name)
	}
	config := writeFile(t, dir, "httpd.conf", modules+fmt.Sprintf(`ServerName localhost
Listen %s
PidFile pid
ErrorLog log
DocumentRoot files
DavLockDB locks
MaxKeepAliveRequests 0
<Location />
	Dav On
	AuthType Basic
	AuthName cache
	AuthUserFile users
	Require valid-user
	Require expr "%%{REQUEST_METHOD} in {'GET', 'HEAD'} && -z %%{HTTP:Authorization}"
</Location>
`, addr))
	s := start(t, command(program, "-X", "-d", dir, "-f", config), "http://ci:"+Password+"@"+addr+"/teams/a/cache", addr, "")
	s.Reader = "http://" + addr + "/teams/a/cache"
	return s
}

func writeFile(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	check(t, os.WriteFile(path, []byte(content), 0o644))
	return path
}

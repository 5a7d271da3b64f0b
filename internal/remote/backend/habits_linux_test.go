package backend

import (
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/remote"
	"github.com/cachier-cli/cachier/internal/remote/protocol"
	"github.com/cachier-cli/cachier/internal/remote/remotetest"
)

func TestTheHabitsOfS3AndItsLikes(t *testing.T) {
	t.Parallel()
	signature := func(r *http.Request) string { return r.Header.Get("Authorization") }
	for name, c := range map[string]struct {
		parameters string
		habit      remotetest.Habit
	}{
		"a rewritten header": {"", func(w http.ResponseWriter, r *http.Request) bool {
			return strings.Contains(signature(r), "accept-encoding") && remotetest.Refuse(w, 403, "SignatureDoesNotMatch")
		}},
		"no x-id": {"", func(w http.ResponseWriter, r *http.Request) bool {
			return r.URL.Query().Has("x-id") && remotetest.Refuse(w, 400, "InvalidArgument")
		}},
		"another region": {"", func(w http.ResponseWriter, r *http.Request) bool {
			w.Header().Set("x-amz-bucket-region", "ap-south-1")
			return !strings.Contains(signature(r), "/ap-south-1/") && remotetest.Refuse(w, 301, "PermanentRedirect")
		}},
		"no quotes": {"", func(w http.ResponseWriter, r *http.Request) bool {
			return strings.Contains(r.Header.Get("If-Match"), `"`) && remotetest.Refuse(w, 412, "PreconditionFailed")
		}},
		"quotes only": {"", func(w http.ResponseWriter, r *http.Request) bool {
			match := r.Header.Get("If-Match")
			return match != "" && match[0] != '"' && remotetest.Refuse(w, 400, "InvalidArgument")
		}},
		"public": {"&anonymous=true", func(w http.ResponseWriter, r *http.Request) bool {
			return signature(r) != "" && remotetest.Refuse(w, 403, "InvalidAccessKeyId")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			mock := remotetest.NewMock(t)
			mock.SetHabit(c.habit)
			s := subject{service: remotetest.Service{Lists: true, Leases: true}, server: mock.Server, setup: testSetup()}
			s.server.URL += c.parameters
			s.backend = connect(t, s.server.URL, s.setup)
			s.testValues(t)
			s.testSwap(t)
		})
	}
}

func TestOnlyAccessDeniedMayBeAMiss(t *testing.T) {
	t.Parallel()
	mock, with := remotetest.NewMock(t), testSetup()
	b := connect(t, mock.URL, with)
	for code, expected := range map[string]protocol.Cause{"AccessDenied": protocol.Hidden, "InvalidAccessKeyId": "", "RequestTimeTooSkewed": ""} {
		mock.SetHabit(func(w http.ResponseWriter, _ *http.Request) bool { return remotetest.Refuse(w, 403, code) })
		_, err := b.get(t.Context(), "x")
		if cause, _ := causeOf(err, with.meter); cause != expected || !strings.Contains(err.Error(), code) {
			t.Errorf("%v has the cause %q", err, cause)
		}
	}
}

func TestABusyServiceIsAskedAgain(t *testing.T) {
	t.Parallel()
	mock := remotetest.NewMock(t)
	for _, url := range []string{mock.URL, mock.HTTP} {
		for _, status := range []int{429, 500, 502, 503} {
			var requests atomic.Int64
			mock.SetHabit(func(w http.ResponseWriter, _ *http.Request) bool {
				return requests.Add(1) <= 5 && remotetest.Refuse(w, status, "SlowDown")
			})
			r, name := reach(t, url), url+strconv.Itoa(status)
			want(t, errors.Join(upload(t, r, name, 1000), download(t, r, name)), nil)
		}
	}
}

func TestCredentialsHaveALimitOfTheirOwn(t *testing.T) {
	dir := t.TempDir()
	want(t, os.WriteFile(filepath.Join(dir, "slow"), []byte(`sleep 4; echo '{"Version": 1, "AccessKeyId": "k", "SecretAccessKey": "s"}'`), 0o644), nil)
	want(t, os.WriteFile(filepath.Join(dir, "config"), []byte("[profile slow]\ncredential_process = sh "+dir+"/slow\n[profile bad]\ncredential_process = false\n"), 0o644), nil)
	t.Setenv("AWS_CONFIG_FILE", filepath.Join(dir, "config"))
	url := remotetest.NewMock(t).URL
	r, err := remote.New(remote.Options{URL: url + "&profile=slow", Timeout: 2 * time.Second})
	want(t, err, nil)
	defer r.Close()
	want(t, download(t, r, "x"), remote.ErrAbsent)

	if err := download(t, reach(t, url+"&profile=bad", remote.Everything), "x"); !strings.HasPrefix(err.Error(), "found no AWS credentials") {
		t.Error(err)
	}
	endless := aws.CredentialsProviderFunc(func(ctx context.Context) (aws.Credentials, error) {
		<-ctx.Done()
		return aws.Credentials{}, ctx.Err()
	})
	if _, err := (timedCredentials{endless, new(meter), time.Millisecond}).Retrieve(t.Context()); !strings.Contains(err.Error(), "credentials took more than 1ms") {
		t.Error(err)
	}
}

func TestARedisThatIsFullOrAReplicaGoesOnGivingValues(t *testing.T) {
	t.Parallel()
	for name, command := range map[string][]string{
		"full": {"config", "set", "maxmemory", "1"}, "replica": {"replicaof", "127.0.0.1", strings.TrimPrefix(remotetest.FreeAddr(), "127.0.0.1:")},
	} {
		server := remotetest.Redis(t)
		r := reach(t, server.URL, remote.Writes, remote.Leases)
		want(t, upload(t, r, "before", 1000), nil)
		remotetest.RedisCLI(t, server.Addr, command...)
		if err := upload(t, r, "after", 1000); !remote.IsRefusal(err) {
			t.Errorf("%s: %v", name, err)
		}
		want(t, download(t, r, "before"), nil)
	}
}

func TestARedisWithRoomForFewClients(t *testing.T) {
	t.Parallel()
	crowd(t, reach(t, remotetest.RedisWith(t, remotetest.FreeAddr(), "--maxclients", "2").URL))
}

// The rules are those in docs/remotes.md.
func TestTheLeastThatARedisWriterNeeds(t *testing.T) {
	t.Parallel()
	server := remotetest.Redis(t)
	remotetest.RedisCLI(t, server.Addr, strings.Fields("acl setuser reader resetkeys -@all ~cachier-v1/* +get +@connection +set +touch +del +eval +scan")...)
	r := reach(t, server.Reader)
	lease, _, err := r.Acquire(t.Context(), digest.Key{1}, nil)
	want(t, err, nil)
	lease.Release()
	crowd(t, r)
	_, err = r.Sweep(t.Context(), false)
	want(t, err, nil)
}

func TestRedisKeysHaveTheirTTL(t *testing.T) {
	t.Parallel()
	server, ctx := remotetest.Redis(t), t.Context()
	want(t, connect(t, server.URL, testSetup()).put(ctx, "adopted", nil), nil)
	if ttl := remotetest.RedisCLI(t, server.Addr, "ttl", "adopted"); ttl != "-1" {
		t.Errorf("without the parameter, the TTL is %s", ttl)
	}
	b := connect(t, server.URL+"?ttl=2d", testSetup())
	want(t, errors.Join(b.put(ctx, "put", nil), b.swap(ctx, "swapped", nil, []byte("x")), b.has(ctx, "adopted")), nil)
	want(t, b.has(ctx, "absent"), errNegative)
	for _, name := range []string{"put", "swapped", "adopted"} {
		if ttl, _ := strconv.Atoi(remotetest.RedisCLI(t, server.Addr, "ttl", name)); ttl > 48*3600 || ttl < 47*3600 {
			t.Errorf("%s has a TTL of %d", name, ttl)
		}
	}
}

func TestAClusterThatHidesItsNodesIsReadButNotListed(t *testing.T) {
	t.Parallel()
	server := remotetest.RedisCluster(t)
	writer := connect(t, server.URL, testSetup())
	for _, url := range []string{server.Reader, server.Reader + "?addr=" + server.Addr} {
		reader := connect(t, url, testSetup())
		if err := reader.list(t.Context(), "d", func(string) {}); err == nil || !strings.Contains(err.Error(), "CLUSTER SLOTS") {
			t.Errorf("a list: %v", err)
		}
		reader = connect(t, url, testSetup())
		for i := range 20 {
			name := "d/" + strconv.Itoa(i)
			want(t, writer.put(t.Context(), name, []byte(name)), nil)
			wantValue(t, reader, name, []byte(name))
		}
	}
}

func TestLibpqsParameters(t *testing.T) {
	t.Parallel()
	server := remotetest.Postgres(t)
	_, port, _ := strings.Cut(server.Addr, ":")
	for _, url := range []string{
		server.URL + "?keepalives=0&gssencmode=prefer&sslcompression=0&fallback_application_name=ci",
		server.URL + "?keepalives_idle=30&keepalives_interval=5&keepalives_count=3&tcp_user_timeout=9000",
		strings.Replace(server.URL, "127.0.0.1", "db.invalid", 1) + "?hostaddr=127.0.0.1",
		strings.Replace(server.URL, server.Addr, "", 1) + "?hostaddr=127.0.0.1&port=" + port,
	} {
		if err := connect(t, url, testSetup()).put(t.Context(), "x", nil); err != nil {
			t.Errorf("%s: %v", url, err)
		}
	}
}

func TestMySQLsSSLMode(t *testing.T) {
	t.Parallel()
	certificate, key := remotetest.Certificate(t)
	stranger, _ := remotetest.Certificate(t)
	url := remotetest.MariaDBWith(t, "--ssl-cert="+certificate, "--ssl-key="+key, "--require-secure-transport").URL
	byName := strings.Replace(url, "127.0.0.1", "localhost", 1) // which the certificate doesn't have
	for url, works := range map[string]bool{
		url + "?ssl-mode=DISABLED":                                 false,
		url + "?ssl-mode=preferred":                                true,
		url + "?ssl-mode=REQUIRED":                                 true,
		url + "?ssl-mode=VERIFY_CA":                                false,
		url + "?ssl-ca=" + stranger:                                false,
		byName + "?ssl-mode=VERIFY_CA&ssl-ca=" + certificate:       true,
		byName + "?ssl-mode=VERIFY_IDENTITY&ssl-ca=" + certificate: false,
		url + "?ssl-mode=VERIFY_IDENTITY&ssl-ca=" + certificate:    true,
	} {
		if err := connect(t, url, testSetup()).put(t.Context(), "x", nil); works != (err == nil) {
			t.Errorf("%s: %v", url, err)
		}
	}
}

func TestABadParameterIsNamed(t *testing.T) {
	t.Parallel()
	addr := remotetest.FreeAddr()
	for url, name := range map[string]string{
		"redis://HOST?ttl=soon": "ttl", "redis://HOST?ttl=0": "ttl", "s3://b?endpoint=http://HOST&anonymous=perhaps": "anonymous",
		"mysql://HOST/db?ssl-mode=on": "ssl-mode", "mysql://HOST/db?ssl-mode=DISABLED&tls=true": "not both", "mysql://HOST/db?ssl-ca=/dev/null": "ssl-ca",
		"postgres://HOST/db?gssencmode=require": "gssencmode", "postgres://HOST/db?keepalives=yes": "keepalives",
		"postgres://HOST/db?hostaddr=localhost": "hostaddr", "postgres://HOST/db?hostaddr=127.0.0.1,127.0.0.2": "hostaddr",
	} {
		if _, err := open(t.Context(), strings.Replace(url, "HOST", addr, 1), testSetup()); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: %v", url, err)
		}
	}
}

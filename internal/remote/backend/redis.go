package backend

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
)

type redisStore struct{ redis.UniversalClient }

// go-redis reads a timeout of 0 as its default of 5 s.
const redisNoTimeout = 24 * time.Hour

// openRedis reaches a Sentinel's master if the URL names one, and otherwise
// asks the server whether it is part of a cluster.
func openRedis(ctx context.Context, address string, m *meter) (backend, error) {
	logging.Disable()
	u, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	switch query := u.Query(); {
	case query.Has("master_name"):
		return openSentinel(address, m)
	case query.Has("addr"):
		return openCluster(address, m)
	}
	o, err := redis.ParseURL(address)
	if err != nil {
		return nil, err
	}
	o.Dialer, o.DialerRetries = redisDialer(o.TLSConfig, m), 1
	o.DialTimeout, o.ReadTimeout, o.WriteTimeout = redisNoTimeout, redisNoTimeout, redisNoTimeout
	o.Protocol, o.DisableIdentity = 2, true // each saves a round trip per connection
	client := redis.NewClient(o)

	err = client.ClusterInfo(ctx).Err()
	if refusal := redis.Error(nil); errors.As(err, &refusal) {
		// Not a cluster, or we may not ask. A bad password is refused again soon enough.
		return redisStore{client}, nil
	}
	_ = client.Close()
	if err != nil {
		return nil, err
	}
	return openCluster(address, m)
}

func openCluster(address string, m *meter) (backend, error) {
	o, err := redis.ParseClusterURL(address)
	if err != nil {
		return nil, err
	}
	o.Dialer, o.DialerRetries = redisDialer(o.TLSConfig, m), 1
	o.DialTimeout, o.ReadTimeout, o.WriteTimeout = redisNoTimeout, redisNoTimeout, redisNoTimeout
	o.Protocol, o.DisableIdentity = 2, true
	return redisStore{redis.NewClusterClient(o)}, nil
}

func openSentinel(address string, m *meter) (backend, error) {
	o, err := redis.ParseFailoverURL(address)
	if err != nil {
		return nil, err
	}
	o.Dialer, o.DialerRetries = redisDialer(o.TLSConfig, m), 1
	o.DialTimeout, o.ReadTimeout, o.WriteTimeout = redisNoTimeout, redisNoTimeout, redisNoTimeout
	o.Protocol, o.DisableIdentity = 2, true
	return redisStore{redis.NewFailoverClient(o)}, nil
}

// redisDialer does the TLS itself, as go-redis expects of any dialer but its own.
func redisDialer(config *tls.Config, m *meter) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := m.DialContext(ctx, network, address)
		if err != nil || config == nil {
			return conn, err
		}
		config := config.Clone()
		if config.ServerName == "" {
			config.ServerName, _, _ = net.SplitHostPort(address)
		}
		return tls.Client(conn, config), nil
	}
}

func (r redisStore) get(ctx context.Context, name string) ([]byte, error) {
	value, err := r.Get(ctx, name).Bytes()
	if errors.Is(err, redis.Nil) {
		return nil, errNo
	}
	return value, err
}

// has counts as a use, so that Redis doesn't evict what a new entry is about to rely on.
func (r redisStore) has(ctx context.Context, name string) error {
	return yes(r.Touch(ctx, name).Result())
}

func (r redisStore) put(ctx context.Context, name string, value []byte) error {
	return r.Set(ctx, name, value, 0).Err()
}

func (r redisStore) delete(ctx context.Context, name string) error {
	return r.Del(ctx, name).Err()
}

func (r redisStore) list(ctx context.Context, dir string, yield func(string)) error {
	var mu sync.Mutex
	scan := func(ctx context.Context, node redis.Cmdable) error {
		for cursor := uint64(0); ; {
			names, next, err := node.Scan(ctx, cursor, dir+"/*", 1000).Result()
			mu.Lock()
			for _, name := range names {
				yield(strings.TrimPrefix(name, dir+"/"))
			}
			yield("") // among millions of others' keys, most steps find nothing
			mu.Unlock()
			if cursor = next; err != nil || cursor == 0 {
				return err
			}
		}
	}
	if cluster, ok := r.UniversalClient.(*redis.ClusterClient); ok {
		return cluster.ForEachMaster(ctx, func(ctx context.Context, node *redis.Client) error { return scan(ctx, node) })
	}
	return scan(ctx, r)
}

const redisSwap = `if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[2])
return 1`

func (r redisStore) swap(ctx context.Context, name string, old, value []byte) error {
	err := yes(r.Eval(ctx, redisSwap, []string{name}, old, value).Int64())
	if redis.HasErrorPrefix(err, "NOPERM") || redis.HasErrorPrefix(err, "unknown command") {
		return unsupported("leases need EVAL: " + err.Error())
	}
	return err
}

package backend

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/cachier-cli/cachier/internal/units"
)

// go-redis reads a timeout of 0 as its default of 5 s.
const redisNoTimeout = 24 * time.Hour

// openRedis reaches a Sentinel's master if the URL names one. Any other
// server is taken to be alone, until it turns out to be part of a cluster.
func openRedis(ctx context.Context, address string, s setup) (backend, error) {
	logging.Disable()
	u, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	r, query := &redisStore{setup: s}, u.Query()
	if query.Has("ttl") {
		if r.ttl, err = units.ParseDuration(query.Get("ttl")); err != nil || r.ttl < time.Second {
			return nil, errors.New("ttl must be a duration of at least a second, such as 30d")
		}
		query.Del("ttl")
		u.RawQuery = query.Encode()
	}
	switch r.address = u.String(); {
	case query.Has("master_name"):
		r.known = true
		r.client, err = r.newSentinel()
	case query.Has("addr"):
		err = r.findCluster(ctx)
	default:
		var o *redis.Options
		if o, err = redis.ParseURL(r.address); err == nil {
			r.client = r.newClient(o)
		}
	}
	if err != nil {
		return nil, err
	}
	return r, nil
}

// poolSize is the URL's, within our bound.
func (r *redisStore) poolSize(asked int) int {
	return min(cmp.Or(asked, r.setup.Connections), r.setup.Connections)
}

func (r *redisStore) maxRetries(asked int) int {
	if asked != 0 || r.setup.ownRetries {
		return asked
	}
	return -1 // none
}

func (r *redisStore) newClient(o *redis.Options) *redis.Client {
	o.Dialer, o.DialerRetries = redisDialer(o.TLSConfig, r.setup.meter), 1
	o.DialTimeout, o.ReadTimeout, o.WriteTimeout = redisNoTimeout, redisNoTimeout, redisNoTimeout
	o.Protocol, o.DisableIdentity = 2, true // each saves a round trip per connection
	o.PoolSize, o.MaxRetries = r.poolSize(o.PoolSize), r.maxRetries(o.MaxRetries)
	return redis.NewClient(o)
}

func (r *redisStore) newSentinel() (*redis.Client, error) {
	o, err := redis.ParseFailoverURL(r.address)
	if err != nil {
		return nil, err
	}
	o.Dialer, o.DialerRetries = redisDialer(o.TLSConfig, r.setup.meter), 1
	o.DialTimeout, o.ReadTimeout, o.WriteTimeout = redisNoTimeout, redisNoTimeout, redisNoTimeout
	o.Protocol, o.DisableIdentity = 2, true
	o.PoolSize, o.MaxRetries = r.poolSize(o.PoolSize), r.maxRetries(o.MaxRetries)
	return redis.NewFailoverClient(o), nil
}

// findCluster learns, once, whether the server is part of a cluster, and if so changes the client.
func (r *redisStore) findCluster(ctx context.Context) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.known {
		return nil
	}
	if r.client != nil {
		if clustered, err := isClustered(ctx, r.client); !clustered {
			r.known = err == nil
			return err
		}
	}
	o, err := redis.ParseClusterURL(r.address)
	if err != nil {
		return err
	}
	var seed string
	for _, seed = range o.Addrs {
		if err = r.askSlots(ctx, o, seed); err == nil || isRedisReply(err) {
			break
		}
	}
	if redis.IsPermissionError(err) {
		// Without the map, every request goes to one node first, which says where it belongs.
		r.unlistable = fmt.Errorf("listing a cluster needs CLUSTER SLOTS: %w", err)
		o.ClusterSlots = func(context.Context) ([]redis.ClusterSlot, error) {
			return []redis.ClusterSlot{{End: 16383, Nodes: []redis.ClusterNode{{Addr: seed}}}}, nil
		}
	} else if err != nil {
		return err
	}
	o.Dialer, o.DialerRetries = redisDialer(o.TLSConfig, r.setup.meter), 1
	o.DialTimeout, o.ReadTimeout, o.WriteTimeout = redisNoTimeout, redisNoTimeout, redisNoTimeout
	o.Protocol, o.DisableIdentity = 2, true
	o.PoolSize = r.poolSize(o.PoolSize)
	if r.client != nil {
		_ = r.client.Close()
	}
	r.client, r.known = redis.NewClusterClient(o), true
	return nil
}

func (r *redisStore) askSlots(ctx context.Context, o *redis.ClusterOptions, seed string) error {
	if r.client != nil { // it is connected to the only seed
		return r.client.ClusterSlots(ctx).Err()
	}
	node := r.newClient(&redis.Options{Addr: seed, Username: o.Username, Password: o.Password, TLSConfig: o.TLSConfig})
	defer node.Close()
	return node.ClusterSlots(ctx).Err() //nolint:staticcheck // every version has it, and go-redis falls back on it
}

// isClustered falls back on HELLO, which no account is refused, and which every server that has accounts knows.
func isClustered(ctx context.Context, client redis.UniversalClient) (bool, error) {
	switch err := client.ClusterInfo(ctx).Err(); {
	case redis.IsPermissionError(err):
		hello := redis.NewMapStringInterfaceCmd(ctx, "hello", 2)
		err = client.Process(ctx, hello)
		return hello.Val()["mode"] == "cluster", err
	case isRedisReply(err) && redisCause(err) == "": // not a cluster; a bad password is refused again soon enough
		return false, nil
	default:
		return err == nil, err
	}
}

func isRedisReply(err error) bool { return errors.As(err, new(redis.Error)) }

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

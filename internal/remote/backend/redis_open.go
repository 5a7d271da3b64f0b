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

// redisNoTimeout stands for no timeout, because go-redis reads 0 as its default of 5 s.
const redisNoTimeout = 24 * time.Hour

// openRedis opens a Sentinel's master if the URL has master_name, and checks for a cluster at once
// if it has addr. Any other server is assumed to stand alone, until it turns out to be part of a
// cluster.
func openRedis(ctx context.Context, address string, s setup) (backend, error) {
	logging.Disable()
	u, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	r, query := &redisStore{setup: s}, u.Query()
	if query.Has("ttl") {
		r.ttl, err = units.ParseDuration(query.Get("ttl"))
		if err != nil || r.ttl < time.Second {
			return nil, errors.New("ttl must be a duration of at least a second, such as 30d")
		}
		query.Del("ttl")
		u.RawQuery = query.Encode()
	}
	r.address = u.String()
	switch {
	case query.Has("master_name"):
		r.clientChecked = true
		r.client, err = r.newSentinel()
	case query.Has("addr"):
		err = r.findCluster(ctx)
	default:
		var o *redis.Options
		o, err = redis.ParseURL(r.address)
		if err == nil {
			r.client = r.newClient(o)
		}
	}
	if err != nil {
		return nil, err
	}
	return r, nil
}

// poolSize returns the size that the URL asks for, but no more than cachier's limit on connections.
// If the URL asks for none, it returns that limit.
func (r *redisStore) poolSize(asked int) int {
	return min(cmp.Or(asked, r.setup.Connections), r.setup.Connections)
}

// maxRetries returns go-redis's MaxRetries. Retries are off unless the URL asks for them or
// ownRetries is set.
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

// findCluster finds out whether the server is part of a cluster, and if so replaces r.client with a
// cluster's client. Once it has succeeded, later calls do nothing.
func (r *redisStore) findCluster(ctx context.Context) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.clientChecked {
		return nil
	}
	if r.client != nil {
		if clustered, err := isClustered(ctx, r.client); !clustered {
			r.clientChecked = err == nil
			return err
		}
	}
	o, err := redis.ParseClusterURL(r.address)
	if err != nil {
		return err
	}
	var seed string
	for _, seed = range o.Addrs {
		err = r.askSlots(ctx, o, seed)
		if err == nil || isRedisReply(err) {
			break
		}
	}
	if redis.IsPermissionError(err) {
		// Without the map of slots, every request goes to the seed node first, which
		// redirects it to the right node.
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
	r.client, r.clientChecked = redis.NewClusterClient(o), true
	return nil
}

// askSlots sends CLUSTER SLOTS to the node at seed, only to learn whether that succeeds.
func (r *redisStore) askSlots(ctx context.Context, o *redis.ClusterOptions, seed string) error {
	if r.client != nil { // the URL has only one seed, and this client is connected to it
		return r.client.ClusterSlots(ctx).Err()
	}
	node := r.newClient(&redis.Options{Addr: seed, Username: o.Username, Password: o.Password, TLSConfig: o.TLSConfig})
	defer node.Close()
	return node.ClusterSlots(ctx).Err() //nolint:staticcheck // every version has it, and go-redis falls back on it
}

// isClustered reports whether the server is part of a cluster. If the account may not run CLUSTER
// INFO, it asks with HELLO, which every account may run and every server with accounts knows.
func isClustered(ctx context.Context, client redis.UniversalClient) (bool, error) {
	err := client.ClusterInfo(ctx).Err()
	switch {
	case redis.IsPermissionError(err):
		hello := redis.NewMapStringInterfaceCmd(ctx, "hello", 2)
		err = client.Process(ctx, hello)
		return hello.Val()["mode"] == "cluster", err
	case isRedisReply(err) && redisCause(err) == "": // not a cluster, or a bad password, which the next request reports
		return false, nil
	default:
		return err == nil, err
	}
}

func isRedisReply(err error) bool { return errors.As(err, new(redis.Error)) }

// redisDialer returns a dialer that goes through the meter. It sets up TLS itself, because go-redis
// does that only in its own dialer.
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

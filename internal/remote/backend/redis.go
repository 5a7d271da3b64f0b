package backend

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

// redisStore keeps each value as a Redis string. Unless the URL says otherwise, it starts with a
// client for a single server, and changes to a cluster's client if the server turns out to be part
// of a cluster.
type redisStore struct {
	address string
	setup   setup
	ttl     time.Duration // the values' expiry, or 0 for none

	// Requests hold mu for reading, so that findCluster doesn't close a client that is in use.
	mu            sync.RWMutex
	client        redis.UniversalClient
	clientChecked bool // the client is known to be of the right kind for the server
	// unlistable, if set, says why a cluster's nodes are unknown. list then fails with it.
	unlistable error
}

func (r *redisStore) Close() error {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.client.Close()
}

// do runs a request. If the server redirects it to another node, do changes to a cluster's client
// and runs it again.
func (r *redisStore) do(ctx context.Context, request func(redis.UniversalClient) error) error {
	try := func() error {
		r.mu.RLock()
		defer r.mu.RUnlock()
		return request(r.client)
	}
	err := try()
	if !redis.HasErrorPrefix(err, "MOVED ") && !redis.HasErrorPrefix(err, "ASK ") {
		return err
	}
	if err := r.findCluster(ctx); err != nil {
		return err
	}
	return try()
}

func (r *redisStore) get(ctx context.Context, name string) (value []byte, err error) {
	err = r.do(ctx, func(c redis.UniversalClient) (err error) {
		value, err = c.Get(ctx, name).Bytes()
		return err
	})
	if errors.Is(err, redis.Nil) {
		return nil, errNegative
	}
	return value, err
}

// has also marks the value as used, or renews its expiry, so that Redis doesn't drop a chunk that a
// new entry is about to rely on.
func (r *redisStore) has(ctx context.Context, name string) error {
	return r.do(ctx, func(c redis.UniversalClient) error {
		if r.ttl == 0 {
			return negativeIfZero(c.Touch(ctx, name).Result())
		}
		present, err := c.PExpire(ctx, name, r.ttl).Result()
		if err == nil && !present {
			return errNegative
		}
		return err
	})
}

func (r *redisStore) put(ctx context.Context, name string, value []byte) error {
	return r.do(ctx, func(c redis.UniversalClient) error { return c.Set(ctx, name, value, r.ttl).Err() })
}

func (r *redisStore) delete(ctx context.Context, name string) error {
	return r.do(ctx, func(c redis.UniversalClient) error { return c.Del(ctx, name).Err() })
}

// list scans every master of a cluster, and fails if it can't. Given only part of the list, gc
// would remove chunks that are still needed.
func (r *redisStore) list(ctx context.Context, dir string, yield func(string)) error {
	if err := r.findCluster(ctx); err != nil {
		return err
	}
	if r.unlistable != nil {
		return r.unlistable
	}
	var mu sync.Mutex
	scan := func(ctx context.Context, node redis.Cmdable) error {
		for cursor := uint64(0); ; {
			names, next, err := node.Scan(ctx, cursor, dir+"/*", 1000).Result()
			mu.Lock()
			for _, name := range names {
				yield(strings.TrimPrefix(name, dir+"/"))
			}
			yield("") // show progress: among millions of other keys, most scans find nothing
			mu.Unlock()
			cursor = next
			if err != nil || cursor == 0 {
				return err
			}
		}
	}
	if cluster, ok := r.client.(*redis.ClusterClient); ok {
		return cluster.ForEachMaster(ctx, func(ctx context.Context, node *redis.Client) error { return scan(ctx, node) })
	}
	return scan(ctx, r.client)
}

const redisSwap = `if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
if ARGV[3] == '0' then redis.call('SET', KEYS[1], ARGV[2]) else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
return 1`

func (r *redisStore) swap(ctx context.Context, name string, old, value []byte) error {
	err := r.do(ctx, func(c redis.UniversalClient) error {
		return negativeIfZero(c.Eval(ctx, redisSwap, []string{name}, old, value, r.ttl.Milliseconds()).Int64())
	})
	if redis.HasErrorPrefix(err, "NOPERM") || redis.HasErrorPrefix(err, "unknown command") {
		return unsupported("leases need EVAL: " + err.Error())
	}
	return err
}

func redisCause(err error) protocol.Cause {
	if !isRedisReply(err) {
		return ""
	}
	// The whole text is searched, because a script's error has the command's error inside it.
	says := func(words ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(err.Error(), word) })
	}
	switch {
	case says("NOPERM", "READONLY", "OOM ", "MISCONF", "NOREPLICAS", "can't run this command", "ACL failure"):
		return protocol.Refused
	case says("max number of clients"):
		return protocol.Crowded
	case says("LOADING", "BUSY ", "TRYAGAIN", "CLUSTERDOWN", "MASTERDOWN"):
		return protocol.Busy
	}
	return ""
}

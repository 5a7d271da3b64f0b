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

type redisStore struct {
	address string
	setup   setup
	ttl     time.Duration // 0 for none

	// Requests hold mu for reading, so that a client is not closed under them.
	mu     sync.RWMutex
	client redis.UniversalClient
	known  bool // whether the client suits the server
	// unlistable says why the nodes of a cluster are not known.
	unlistable error
}

func (r *redisStore) Close() error {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.client.Close()
}

// do runs a request, and again if the server turns out to be part of a cluster.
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
		return nil, errNo
	}
	return value, err
}

// has counts as a use, so that Redis doesn't evict or expire what a new entry is about to rely on.
func (r *redisStore) has(ctx context.Context, name string) error {
	return r.do(ctx, func(c redis.UniversalClient) error {
		if r.ttl == 0 {
			return yes(c.Touch(ctx, name).Result())
		}
		present, err := c.PExpire(ctx, name, r.ttl).Result()
		if err == nil && !present {
			return errNo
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

// list must ask every node: by part of a list, gc would remove what is needed.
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
			yield("") // among millions of others' keys, most steps find nothing
			mu.Unlock()
			if cursor = next; err != nil || cursor == 0 {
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
		return yes(c.Eval(ctx, redisSwap, []string{name}, old, value, r.ttl.Milliseconds()).Int64())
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
	// A script's error has the command's in its midst.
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

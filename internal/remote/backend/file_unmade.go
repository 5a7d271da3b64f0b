package backend

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"sync"
)

// unmadeStore is a fileStore whose directory didn't exist at first. Only a write
// makes it. Until then it has no values, and listing it is an error, so that a
// mistyped path doesn't pass for an empty cache.
type unmadeStore struct {
	dir   string
	meter *meter

	mu    sync.Mutex
	store *fileStore
}

// opened returns the store, if its directory exists by now.
func (u *unmadeStore) opened() (_ *fileStore, err error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.store == nil {
		u.store, err = openRoot(u.dir, u.meter)
	}
	return u.store, err
}

func (u *unmadeStore) made() (*fileStore, error) {
	s, err := u.opened()
	if !errors.Is(err, fs.ErrNotExist) {
		return s, err
	}
	mkdirErr := os.Mkdir(u.dir, 0o777)
	if s, err = u.opened(); err != nil {
		return nil, cmp.Or(mkdirErr, err)
	}
	return s, nil
}

func (u *unmadeStore) get(ctx context.Context, name string) ([]byte, error) {
	s, err := u.opened()
	if err != nil {
		return nil, orNo(err)
	}
	return s.get(ctx, name)
}

func (u *unmadeStore) has(ctx context.Context, name string) error {
	s, err := u.opened()
	if err != nil {
		return orNo(err)
	}
	return s.has(ctx, name)
}

func (u *unmadeStore) put(ctx context.Context, name string, value []byte) error {
	s, err := u.made()
	if err != nil {
		return err
	}
	return s.put(ctx, name, value)
}

func (u *unmadeStore) delete(ctx context.Context, name string) error {
	s, err := u.opened()
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return s.delete(ctx, name)
}

func (u *unmadeStore) list(ctx context.Context, dir string, yield func(string)) error {
	s, err := u.opened()
	if err != nil {
		return err
	}
	return s.list(ctx, dir, yield)
}

func (u *unmadeStore) swap(ctx context.Context, name string, old, value []byte) error {
	open := u.made
	if len(old) > 0 { // it can't succeed in a new directory
		open = u.opened
	}
	s, err := open()
	if err != nil && len(old) > 0 {
		return orNo(err)
	} else if err != nil {
		return err
	}
	return s.swap(ctx, name, old, value)
}

func (u *unmadeStore) Close() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.store == nil {
		return nil
	}
	return u.store.Close()
}

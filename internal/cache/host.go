package cache

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"strings"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/store"
)

// prepare returns the directory of this host's cache, and creates it if need be. SQLite's WAL mode needs shared memory,
// so on a network filesystem no two hosts may open one index. The first host to come uses the directory itself, with
// any cache that is there, and each other host gets a directory below it.
func (c *Cache) prepare() (string, error) {
	dir, err := store.Prepare(c.Settings.Dir)
	if err != nil || !fsys.OnNetwork(dir) {
		return dir, err
	}
	name, err := os.Hostname()
	if err != nil {
		return dir, fmt.Errorf("it is on a network filesystem, and this host has no name: %w", err)
	}
	name = "@" + url.QueryEscape(strings.ToLower(name)) // so that no name is special in a path
	first, err := isFirstHost(fsys.Join(dir, "index.host"), name)
	if first || err != nil {
		return dir, err
	}
	dir = fsys.Join(fsys.Join(dir, "hosts"), name)
	c.Report.Notef("the cache is on a network filesystem, so this host has its own in %s", dir)
	return store.Prepare(dir)
}

// isFirstHost reports whether the file at path names this host. If the file doesn't exist, isFirstHost creates it with
// this host's name. A name that is still being written lacks its newline, so it matches no host.
func isFirstHost(path, name string) (bool, error) {
	line := name + "\n"
	first, err := os.ReadFile(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return string(first) == line, err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		first, err = os.ReadFile(path)
		return string(first) == line, err
	} else if err != nil {
		return false, err
	}
	_, err = file.WriteString(line)
	return true, errors.Join(err, file.Close())
}

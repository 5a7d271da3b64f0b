package fsys

import (
	"fmt"
	"iter"
	"os"
	"slices"
	"strings"
	"sync"
)

// Item is a file, directory or symlink that a walk found.
type Item struct {
	Path string // below the walk's root, with slashes
	Info
	State State
}

// State is a value that a Filter gives to each path, and gets back for the names inside that path. The
// filter decides what it means, except that zero makes the walk skip the path and everything below it.
type State uint64

// Filter returns the state of the file at path, whose last part is name and whose directory has the
// state parent. It is called from several goroutines.
type Filter func(parent State, path, name string) State

// Walk returns the items below root that filter accepts, sorted by name within each directory, and with
// each directory before its contents. start is the state of root. Walk reads directories on up to
// workers goroutines, and follows no symlink but root itself. It skips a file that vanishes before it
// is examined, and fails if a directory can't be read.
func Walk(root string, start State, filter Filter, workers int) ([]Item, error) {
	var all []Item
	items, count, err := Scan(root, start, filter, workers, nil)
	if err == nil {
		all = make([]Item, 0, count)
		for item := range items {
			all = append(all, *item)
		}
	}
	return all, err
}

// Listings is a cache of the names in directories, which lets a walk skip reading a directory that is
// unchanged. It is called from several goroutines.
type Listings interface {
	// Recall appends to names the sorted names of the directory with this stamp, and reports whether it
	// knew them.
	Recall(dir Stamp, names []string) ([]string, bool)
	// Remember records a directory's sorted names, which were read just after the stamp was taken.
	Remember(dir Stamp, names []string)
}

// Scan is like Walk, but returns an iterator and a count, which saves copying the items into one slice.
// The walk is complete when Scan returns. known may be nil.
func Scan(root string, start State, filter Filter, workers int, known Listings) (items iter.Seq[*Item], count int, err error) {
	w := walker{root: root, filter: filter, known: known}
	w.wake.L = &w.mu
	top := &listing{state: start}
	w.queue, w.pending = []*listing{top}, 1
	w.unstarted = workers - 1
	w.work()
	w.helpers.Wait()
	if w.err != nil {
		return nil, 0, w.err
	}
	return func(yield func(*Item) bool) { top.each(yield) }, w.count, nil
}

// listing is one directory's items, and the listings of the directories among them.
type listing struct {
	path    string
	state   State
	items   []Item
	subdirs []*listing
}

func (l *listing) each(yield func(*Item) bool) bool {
	subdirs := l.subdirs
	for i := range l.items {
		if !yield(&l.items[i]) {
			return false
		}
		if l.items[i].Mode.IsDir() {
			if !subdirs[0].each(yield) {
				return false
			}
			subdirs = subdirs[1:]
		}
	}
	return true
}

// walker is the shared state of one walk. Each worker takes a directory from the queue, reads it, and
// queues its subdirectories. A further worker is started only when directories are waiting.
type walker struct {
	root    string
	filter  Filter
	known   Listings
	helpers sync.WaitGroup

	mu        sync.Mutex
	wake      sync.Cond
	queue     []*listing
	pending   int // listings queued or being read
	unstarted int // helpers not started yet
	count     int // items found so far
	err       error
}

// scratch is what a worker reuses from one directory to the next.
type scratch struct {
	dirents []byte
	names   []string
}

func (w *walker) work() {
	buf := &scratch{dirents: make([]byte, 16<<10)}
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.pending > 0 && w.err == nil {
		if len(w.queue) == 0 {
			w.wake.Wait()
			continue
		}
		l := w.queue[len(w.queue)-1]
		w.queue = w.queue[:len(w.queue)-1]
		if len(w.queue) > 0 && w.unstarted > 0 {
			w.unstarted--
			w.helpers.Go(w.work)
		}
		w.mu.Unlock()
		err := w.read(l, buf)
		w.mu.Lock()
		if err != nil {
			w.err = err
		}
		w.queue = append(w.queue, l.subdirs...)
		w.pending += len(l.subdirs) - 1
		w.count += len(l.items)
		w.wake.Broadcast()
	}
}

// read fills in l's items, and adds an empty listing for each subdirectory among them.
func (w *walker) read(l *listing, buf *scratch) error {
	path := Join(w.root, l.path)
	dir, err := openDir(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	names, err := w.names(dir, buf)
	buf.names = names
	if err != nil {
		return err
	}
	l.items = make([]Item, 0, len(names))
	for _, name := range names {
		item := Item{Path: Join(l.path, name)}
		item.State = w.filter(l.state, item.Path, name)
		if item.State == 0 || strings.HasPrefix(name, TempPrefix) {
			continue
		}
		item.Info, err = dir.lstat(name)
		if err == nil && item.IsLink() {
			item.Target, err = os.Readlink(Join(path, name))
		}
		if Absent(err) {
			continue
		}
		if err != nil {
			return fmt.Errorf("in %s: %w", path, err)
		}
		l.items = append(l.items, item)
		if item.Mode.IsDir() {
			l.subdirs = append(l.subdirs, &listing{path: item.Path, state: item.State})
		}
	}
	return nil
}

// names returns the sorted names in dir, from w.known if it has them.
func (w *walker) names(dir directory, buf *scratch) ([]string, error) {
	var stamp Stamp
	if w.known != nil {
		info, err := dir.Stat()
		if err != nil {
			return nil, err
		}
		stamp = info.Stamp
		if names, ok := w.known.Recall(stamp, buf.names[:0]); ok {
			return names, nil
		}
	}
	names, err := dir.names(buf.dirents, buf.names[:0])
	slices.Sort(names)
	if err == nil && w.known != nil && stampTracksNames(dir.File) {
		w.known.Remember(stamp, names)
	}
	return names, err
}

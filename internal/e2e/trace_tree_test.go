//go:build linux

package e2e

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

const (
	// workDir is deep enough that no chain of ".." and links leaves the tree.
	workDir = "1/2/3/4"
	// landmark is a file that no program changes, for others to be newer than.
	landmark     = "landmark"
	landmarkTime = 1_500_000_000
	// A file is so many hours newer than the landmark, fewer than ages. One that a program has just written is young.
	ages  = 3
	young = 100
)

// A tree describes files, by their paths.
type tree map[string]item

type item struct {
	mode    fs.FileMode
	data    string // a file's content or a link's text
	inode   uint64 // equal for hard links
	age     int
	amended bool // it was changed where it lay, and that was watched
}

func newTree() tree {
	t := tree{workDir + "/" + landmark: {mode: 0o644}}
	for _, dir := range []string{"h", "p", "q"} {
		t[dir] = item{mode: fs.ModeDir | 0o755}
	}
	for dir := workDir; dir != "."; dir = path.Dir(dir) {
		t[dir] = item{mode: fs.ModeDir | 0o755}
	}
	return t
}

func (t tree) remove(name string) {
	maps.DeleteFunc(t, func(p string, _ item) bool { return p == name || strings.HasPrefix(p, name+"/") })
}

func (t tree) put(name string, it item) {
	if t[path.Dir(name)].mode.IsDir() && (!it.mode.IsDir() || !t[name].mode.IsDir()) {
		t.remove(name)
		t[name] = it
	}
}

// update changes a file under all its names.
func (t tree) update(name string, it item) {
	for p, other := range t {
		if p == name || it.mode.IsRegular() && other.mode.IsRegular() && other.inode == it.inode {
			t[p] = it
		}
	}
}

func (t tree) links(file item) (n int) {
	for _, it := range t {
		if it.mode.IsRegular() && it.inode == file.inode {
			n++
		}
	}
	return n
}

// String has all that must be equal after a bare and a traced call.
func (t tree) String() string {
	var b strings.Builder
	first := map[uint64]string{}
	for _, p := range slices.Sorted(maps.Keys(t)) {
		it := t[p]
		fmt.Fprintf(&b, "  %s %v %q", p, it.mode, it.data)
		if it.mode.IsRegular() {
			if it.amended {
				b.WriteString(" in place")
			}
			if fmt.Fprintf(&b, " +%dh", it.age); first[it.inode] == "" {
				first[it.inode] = p
			} else {
				b.WriteString(" = " + first[it.inode])
			}
		}
		b.WriteByte('\n')
	}
	return b.String() + "\n"
}

func (t tree) plant(tt *testing.T, top string, owner *syscall.Credential) {
	check(tt, os.Mkdir(top, 0o755))
	paths, first := slices.Sorted(maps.Keys(t)), map[uint64]string{}
	for _, p := range paths {
		switch it, name := t[p], filepath.Join(top, p); {
		case it.mode.IsDir():
			check(tt, os.Mkdir(name, 0o700))
		case !it.mode.IsRegular():
			check(tt, os.Symlink(it.data, name))
		case first[it.inode] != "":
			check(tt, os.Link(first[it.inode], name))
		default:
			first[it.inode] = name
			mtime := time.Unix(landmarkTime, 0).Add(time.Duration(min(it.age, ages)) * time.Hour)
			check(tt, os.WriteFile(name, []byte(it.data), 0o600))
			check(tt, os.Chtimes(name, mtime, mtime))
		}
	}
	for _, p := range slices.Backward(paths) {
		name := filepath.Join(top, p)
		if owner != nil {
			check(tt, os.Lchown(name, int(owner.Uid), int(owner.Gid)))
		}
		if t[p].mode.Type() != fs.ModeSymlink {
			check(tt, os.Chmod(name, t[p].mode.Perm()))
		}
	}
}

func readTree(tt *testing.T, top string) tree {
	t := tree{}
	check(tt, filepath.Walk(top, func(name string, info fs.FileInfo, err error) error {
		if err != nil || name == top {
			return err
		}
		it := item{mode: info.Mode(), age: int(min(young, (info.ModTime().Unix()-landmarkTime)/3600))}
		if it.mode.IsRegular() {
			var data []byte
			data, err = os.ReadFile(name)
			it.data, it.inode = string(data), info.Sys().(*syscall.Stat_t).Ino
		} else if !it.mode.IsDir() {
			it.data, err = os.Readlink(name)
		}
		t[name[len(top)+1:]] = it
		return err
	}))
	return t
}

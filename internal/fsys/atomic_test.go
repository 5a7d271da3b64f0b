package fsys

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func TestWriteAtomicReplacesWholeOrNotAtAll(t *testing.T) {
	dir := t.TempDir()
	path, failure := filepath.Join(dir, "file"), errors.New("failure")
	for _, c := range []struct {
		text, temp string
		fail, want error
	}{
		{"whole", "", nil, nil},
		{"half", "", failure, failure},
		{"over a file that is not ours", path, nil, fs.ErrExist},
	} {
		err := WriteAtomic(path, c.temp, 0o600, func(f *os.File) error {
			_, err := f.WriteString(c.text)
			return errors.Join(err, c.fail)
		})
		got, _ := os.ReadFile(path)
		if names, _ := os.ReadDir(dir); !errors.Is(err, c.want) || string(got) != "whole" || len(names) != 1 {
			t.Errorf("%s: error %v, content %q, files %v", c.text, err, got, names)
		}
	}
}

package fsys

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func TestALargeCopyHasHolesWhereItsSourceHasWrittenZeros(t *testing.T) {
	t.Chdir(t.TempDir())
	want := slices.Concat(bytes.Repeat([]byte("x"), 5000), make([]byte, 16<<20), []byte("y"), make([]byte, 1<<20))
	written := os.WriteFile("src", want, 0o600)
	src, _, opened := Open("src")
	dst, created := Create("dst", 0o600)
	if err := errors.Join(written, opened, created); err != nil {
		t.Fatal(err)
	}
	var st unix.Stat_t
	if err := errors.Join(SparseCopy(dst, src, int64(len(want))).Put(0, want), src.Close(), dst.Close(), unix.Stat("dst", &st)); err != nil {
		t.Fatal(err)
	}
	if got, _ := os.ReadFile("dst"); !bytes.Equal(got, want) || st.Blocks*512 > 64<<10 {
		t.Errorf("the copy has %d bytes in %d blocks; equal: %v", len(got), st.Blocks, bytes.Equal(got, want))
	}
}

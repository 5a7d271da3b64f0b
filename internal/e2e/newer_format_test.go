package e2e

import (
	"database/sql"
	"path/filepath"
	"strings"
	"testing"

	_ "modernc.org/sqlite"
)

func TestNewerFormatIsLeftUntouched(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	call := []string{"run", "-o", "out", "-c", "tally echo said; echo made >out"}
	s.cachier(call...).ok()

	db, err := sql.Open("sqlite", filepath.Join(s.cacheDir(), "index.db"))
	check(t, err)
	_, err = db.Exec("PRAGMA user_version = 1000")
	check(t, err)
	check(t, db.Close())
	// Any reader of the index may make its shared memory and an empty log.
	const snapshot = `find "$CACHIER_DIR" -type f -size +0 ! -name index.db-shm -exec cksum {} + | sort`
	before := s.sh(snapshot).ok().stdout

	for runs := 2; runs <= 3; runs++ {
		r := s.cachier(call...).exits(0).prints("said\n").warns(1)
		if !strings.Contains(r.stderr, "newer") {
			t.Errorf("the warning doesn't name the cause: %s", r.stderr)
		}
		s.runs(runs)
	}
	for _, chore := range []string{"gc", "clear --all", "verify --repair", "stats --reset", "log --clear"} {
		s.cachier(strings.Fields(chore)...).exits(125)
	}
	s.sh(snapshot).prints(before)
}

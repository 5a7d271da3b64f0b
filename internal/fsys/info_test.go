package fsys

import (
	"testing"
	"time"
)

func TestSettled(t *testing.T) {
	whole := time.Unix(1_800_000_000, 0)
	fine := whole.Add(time.Microsecond)
	for name, c := range map[string]struct {
		stamp Stamp
		after time.Duration
		want  bool
	}{
		"within a tick":          {Stamp{Ctime: fine.UnixNano()}, Tick, false},
		"after a few":            {Stamp{Ctime: fine.UnixNano()}, 3 * Tick, true},
		"whole seconds":          {Stamp{Ctime: whole.UnixNano()}, 2 * time.Second, false},
		"whole seconds, later":   {Stamp{Ctime: whole.UnixNano()}, 3 * time.Second, true},
		"backdated":              {Stamp{Ctime: fine.UnixNano(), Mtime: 1}, Tick, false},
		"no ctime, recent mtime": {Stamp{Mtime: fine.UnixNano()}, Tick, false},
	} {
		if got := c.stamp.Settled(whole.Add(c.after)); got != c.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}

package explain

import (
	"cmp"
	"os"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/units"
	"github.com/cachier-cli/cachier/store"
)

func livePipe(t *testing.T) *proc.Stdin {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = r.Close(), w.Close() })
	return proc.InheritStdin(r)
}

func TestUnfit(t *testing.T) {
	hourOld := func(stale, maxAge time.Duration) entry.Entry {
		return entry.Entry{Stored: time.Now().Add(-time.Hour), Freshness: entry.Freshness{StaleAfter: stale, MaxAge: maxAge}}
	}
	lasting := hourOld(entry.Never, entry.Never)
	failed, deaf, touched, future := lasting, lasting, hourOld(time.Minute, time.Minute), lasting
	failed.Exit, deaf.IgnoresStdin, touched.Touched, future.Stored = 3, true, time.Now(), time.Now().Add(time.Hour)
	live := func(k *call.Keyed) { k.Stdin.Stdin = livePipe(t) }
	for name, c := range map[string]struct {
		entry  entry.Entry
		adjust func(*call.Keyed)
		kind   Kind
		stale  bool
	}{
		"no limits":                {entry: lasting},
		"a failure":                {entry: failed, kind: Exit},
		"a live stdin":             {entry: lasting, adjust: live, kind: Stdin},
		"known to ignore stdin":    {entry: deaf, adjust: live},
		"past its own stale-after": {entry: hourOld(time.Minute, entry.Never), kind: Age, stale: true},
		"past its own max-age":     {entry: hourOld(time.Minute, time.Minute), kind: Age},
		"touched":                  {entry: touched},
		"from the future":          {entry: future, kind: Age, stale: true},
		"the caller's longer limit": {
			entry: hourOld(time.Minute, entry.Never), adjust: func(k *call.Keyed) { k.Options.StaleAfter = units.Some(2 * time.Hour) },
		},
		"from the future, with a max-age": {
			entry: future, adjust: func(k *call.Keyed) { k.Options.MaxAge = units.Some(24 * time.Hour) }, kind: Age,
		},
	} {
		k := &call.Keyed{Call: call.Call{Options: new(config.Defaults())}, Stdin: call.Stdin{Stdin: proc.NullStdin()}}
		if c.adjust != nil {
			c.adjust(k)
		}
		got := cmp.Or(Unfit(k, &c.entry), new(Reason))
		if got.Kind != c.kind || got.OnlyStale != c.stale {
			t.Errorf("%s: got %+v, want kind %q, stale %t", name, got, c.kind, c.stale)
		}
	}
}

func TestTheLastOutcomeIsTheLastEventThatIsNoMiss(t *testing.T) {
	key := digest.Key{1}
	events := []store.Event{
		{Key: key, Kind: store.NotStored, Reason: "old"}, {Key: key, Kind: store.Evicted, Reason: "full"},
		{Key: key, Kind: store.Miss}, {Key: digest.Key{2}, Kind: store.Removed},
	}
	if got := lastOutcome(key, events); len(got) != 1 || got[0].Text != "the entry was evicted: full" {
		t.Errorf("got %+v", got)
	}
	if got := lastOutcome(key, append(events, store.Event{Key: key, Kind: store.Hit})); got != nil {
		t.Errorf("after a hit, got %+v", got)
	}
}

package engine

import (
	"cmp"
	"errors"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
	"github.com/cachier-cli/cachier/internal/units"
	"github.com/cachier-cli/cachier/lock"
	"github.com/cachier-cli/cachier/store"
)

// strict fails the test on any warning.
type strict struct{ *testing.T }

func (s strict) Warn(err error)              { s.Error(err) }
func (s strict) Fault(err error)             { s.Error(err) }
func (strict) Notef(string, ...any)          {}
func (strict) Progress(string, int64, int64) {}
func (strict) Busy(string) func()            { return func() {} }
func (strict) EndProgress()                  {}

func defaultCall(adjust func(*keyedCall)) *keyedCall {
	k := &keyedCall{Call: Call{Args: []string{"x"}, Options: new(config.Defaults())}, stdin: stdin{Stdin: proc.NullStdin()}}
	if adjust != nil {
		adjust(k)
	}
	return k
}

func livePipe(t *testing.T) *proc.Stdin {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = r.Close(), w.Close() })
	return proc.InheritStdin(r)
}

func TestJudge(t *testing.T) {
	hourOld := func(stale, maxAge time.Duration) entry.Entry {
		return entry.Entry{Stored: time.Now().Add(-time.Hour), Freshness: entry.Freshness{StaleAfter: stale, MaxAge: maxAge}}
	}
	lasting := hourOld(entry.Never, entry.Never)
	failed, deaf, touched, future := lasting, lasting, hourOld(time.Minute, time.Minute), lasting
	failed.Exit, deaf.IgnoresStdin, touched.Touched, future.Stored = 3, true, time.Now(), time.Now().Add(time.Hour)
	live := func(k *keyedCall) { k.stdin.Stdin = livePipe(t) }
	for name, c := range map[string]struct {
		entry  entry.Entry
		adjust func(*keyedCall)
		kind   ReasonKind
		stale  bool
	}{
		"no limits":                {entry: lasting},
		"a failure":                {entry: failed, kind: ReasonExit},
		"a live stdin":             {entry: lasting, adjust: live, kind: ReasonStdin},
		"known to ignore stdin":    {entry: deaf, adjust: live},
		"past its own stale-after": {entry: hourOld(time.Minute, entry.Never), kind: ReasonAge, stale: true},
		"past its own max-age":     {entry: hourOld(time.Minute, time.Minute), kind: ReasonAge},
		"touched":                  {entry: touched},
		"from the future":          {entry: future, kind: ReasonAge, stale: true},
		"the caller's longer limit": {
			entry: hourOld(time.Minute, entry.Never), adjust: func(k *keyedCall) { k.Options.StaleAfter = units.Some(2 * time.Hour) },
		},
		"from the future, with a max-age": {
			entry: future, adjust: func(k *keyedCall) { k.Options.MaxAge = units.Some(24 * time.Hour) }, kind: ReasonAge,
		},
	} {
		got := cmp.Or(defaultCall(c.adjust).judge(&c.entry), new(Reason))
		if got.Kind != c.kind || got.stale != c.stale {
			t.Errorf("%s: got %+v, want kind %q, stale %t", name, got, c.kind, c.stale)
		}
	}
}

func TestStorable(t *testing.T) {
	if err := defaultCall(nil).storable(&run{}); err != nil {
		t.Errorf("a clean run with no outputs: %v", err)
	}
	for want, c := range map[string]struct {
		run   run
		spoil func(*tracer.Result)
		warns bool
	}{
		"cut short":      {spoil: func(r *tracer.Result) { r.CutShort = true }},
		"interrupted":    {spoil: func(r *tracer.Result) { r.Interrupted = true }},
		"killed":         {spoil: func(r *tracer.Result) { r.Exit.Signal = syscall.SIGKILL }},
		"exit code 2":    {spoil: func(r *tracer.Result) { r.Exit.Code = 2 }},
		"before the run": {run: run{unsound: errors.New("changed before the run")}, spoil: func(*tracer.Result) {}, warns: true},
		"standard input": {spoil: func(r *tracer.Result) { r.StdinTaken = true }, warns: true},
		"keys":           {spoil: func(r *tracer.Result) { r.Typed = true }, warns: true},
		"process behind": {spoil: func(r *tracer.Result) { r.Survivor = true }, warns: true},
		"a device":       {spoil: func(r *tracer.Result) { r.Refusal = &trace.UnaccountedError{Reason: "a device"} }, warns: true},
	} {
		c.spoil(&c.run.Result)
		err := defaultCall(func(k *keyedCall) { k.outputs = make(pattern.Set, 1) }).storable(&c.run)
		if err == nil || !strings.Contains(err.Error(), want) || is[surprise](err) != c.warns {
			t.Errorf("got %#v, want %q, and a warning: %t", err, want, c.warns)
		}
	}
}

func TestMayDeadlock(t *testing.T) {
	key := digest.Key{1}
	me := lock.Holder{Key: key, PID: 1, Group: 7, Pipe: 10}
	for name, c := range map[string]struct {
		me, holder     lock.Holder
		ancestor, want bool
	}{
		"a stranger":                   {me: me, holder: lock.Holder{Group: 8, Pipe: 11}},
		"a sibling with no pipe":       {me: me, holder: lock.Holder{Group: 7}},
		"a sibling with the same pipe": {me: me, holder: lock.Holder{Group: 7, Pipe: 10}},
		"a step of the same build":     {me: me, holder: me, want: true},
		"further down the pipeline":    {me: me, holder: lock.Holder{Group: 7, Pipe: 11}, want: true},
		"an ancestor":                  {me: me, ancestor: true, want: true},
		"an enclosing call":            {me: lock.Holder{Key: key, Within: []digest.Key{key}}, want: true},
	} {
		if why := mayDeadlock(c.me, c.holder, c.ancestor); (why != "") != c.want {
			t.Errorf("%s: got %q", name, why)
		}
	}
}

func TestFateIsTheLastEventThatIsNoMiss(t *testing.T) {
	key := digest.Key{1}
	events := []store.Event{
		{Key: key, Kind: store.NotStored, Reason: "old"}, {Key: key, Kind: store.Evicted, Reason: "full"},
		{Key: key, Kind: store.Miss}, {Key: digest.Key{2}, Kind: store.Removed},
	}
	if got := fate(key, events); len(got) != 1 || got[0].Text != "the entry was evicted: full" {
		t.Errorf("got %+v", got)
	}
	if got := fate(key, append(events, store.Event{Key: key, Kind: store.Hit})); got != nil {
		t.Errorf("after a hit, got %+v", got)
	}
}

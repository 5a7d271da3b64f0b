package engine

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace/record"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
	"github.com/cachier-cli/cachier/lock"
)

// strict fails the test on any warning.
type strict struct{ *testing.T }

func (s strict) Warn(err error)              { s.Error(err) }
func (s strict) Fault(err error)             { s.Error(err) }
func (strict) Notef(string, ...any)          {}
func (strict) Progress(string, int64, int64) {}
func (strict) Busy(string) func()            { return func() {} }
func (strict) EndProgress()                  {}

func defaultCall(adjust func(*call.Keyed)) *call.Keyed {
	k := call.AsGiven(call.Call{Args: []string{"x"}, Options: new(config.Defaults())})
	k.Stdin.Stdin = proc.NullStdin()
	if adjust != nil {
		adjust(&k)
	}
	return &k
}

func TestStorable(t *testing.T) {
	if err := storable(defaultCall(nil), &run{}); err != nil {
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
		"before the run": {run: run{outputsErr: errors.New("changed before the run")}, spoil: func(*tracer.Result) {}, warns: true},
		"standard input": {spoil: func(r *tracer.Result) { r.StdinTaken = true }, warns: true},
		"keys":           {spoil: func(r *tracer.Result) { r.Typed = true }, warns: true},
		"process behind": {spoil: func(r *tracer.Result) { r.Survivor = true }, warns: true},
		"a device":       {spoil: func(r *tracer.Result) { r.Refusal = &record.RefusalError{Reason: "a device"} }, warns: true},
	} {
		c.spoil(&c.run.Result)
		err := storable(defaultCall(func(k *call.Keyed) { k.Outputs = make(pattern.Set, 1) }), &c.run)
		if err == nil || !strings.Contains(err.Error(), want) || is[surpriseError](err) != c.warns {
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

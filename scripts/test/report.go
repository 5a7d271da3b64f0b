package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/prereq"
)

// An event is one line of go test -json.
type event struct{ Action, Package, Test, Output, Key, Value string }

// A report is written the events of go test -json. It prints one line for a
// package that passed, and for one that failed also the failed tests' output.
type report struct {
	out      io.Writer
	unread   []byte // the start of an event whose end is yet to come
	packages map[string]*testedPackage
	skips    skips
}

// A testedPackage holds a package's output until its result is known.
type testedPackage struct {
	running  map[string]*test
	failures string   // what is kept of the tests that have ended
	own      []string // the lines of no test, of which the last is the result
}

type test struct {
	output string
	attrs  map[string]string
}

var (
	// progress matches the lines that go test prints only when it is verbose.
	progress = regexp.MustCompile(`(?m)^(=== [A-Z]+ |--- (PASS|SKIP): ).*\n`)
	// logged matches the lines of t.Log. Any others, such as a panic's, may be about another test.
	logged = regexp.MustCompile(`(?m)^(    \S|        ).*\n`)
)

func newReport(out io.Writer) *report {
	return &report{out: out, packages: map[string]*testedPackage{}}
}

func (r *report) Write(p []byte) (int, error) {
	r.unread = append(r.unread, p...)
	for {
		line, rest, whole := bytes.Cut(r.unread, []byte("\n"))
		if !whole {
			return len(p), nil
		}
		r.unread = rest
		var e event
		if json.Unmarshal(line, &e) != nil {
			e.Output = string(line) + "\n"
		}
		r.add(e)
	}
}

func (r *report) add(e event) {
	p := r.packages[e.Package]
	switch {
	case e.Action == "start":
		r.packages[e.Package] = &testedPackage{running: map[string]*test{}}
	case p == nil: // the compiler's errors
		fmt.Fprint(r.out, e.Output)
	case e.Test != "":
		r.addToTest(p, e)
	case e.Action == "output":
		p.own = append(p.own, e.Output)
	case e.Action == "fail":
		for _, name := range slices.Sorted(maps.Keys(p.running)) { // a panic or the time limit ended these
			if output := progress.ReplaceAllString(p.running[name].output, ""); output != "" {
				p.failures += "--- UNFINISHED: " + name + "\n" + output
			}
		}
		fmt.Fprint(r.out, p.failures, strings.Join(p.own, ""))
	case len(p.own) > 0:
		fmt.Fprint(r.out, p.own[len(p.own)-1])
	}
}

func (r *report) addToTest(p *testedPackage, e event) {
	t := p.running[e.Test]
	if t == nil {
		t = &test{attrs: map[string]string{}}
		p.running[e.Test] = t
	}
	switch e.Action {
	case "attr":
		t.attrs[e.Key] = e.Value
	case "output":
		if strings.HasPrefix(e.Output, "--- FAIL: ") { // with -json the heading comes after the test's log
			t.output = e.Output + t.output
		} else {
			t.output += e.Output
		}
	case "pass", "skip", "fail":
		if e.Action == "skip" {
			r.skips = append(r.skips, skip{t.attrs[prereq.ReasonAttr], t.attrs[prereq.PackagesAttr]})
		}
		if e.Action != "fail" {
			t.output = logged.ReplaceAllString(t.output, "")
		}
		p.failures += progress.ReplaceAllString(t.output, "")
		delete(p.running, e.Test)
	}
}

//go:build linux

package main

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

// column is a call whose outcome is reported.
type column int

const (
	unchanged column = iota
	cleaned
	touched
	newJob // It runs on the other machine.
	docsCommit
	edited

	unreported column = -1
)

var columnNames = [...]string{"unchanged", "cleaned", "touched", "new job", "docs commit", "edited"}

// story is what happens to every project. A tool finds its own outputs on its second run, so it is the third that is
// unchanged. Only the last two calls get flags to help, so the jobs before them show that a CI system's variables need none.
func story(first, other *desk, call func(d *desk, c column, help ...string)) {
	first.clone("first")
	call(first, unreported)
	call(first, unreported)
	call(first, unchanged)
	first.clean()
	call(first, cleaned)
	first.touch()
	call(first, touched)
	first.sh(first.edit + "; " + gitAsAuthor + " commit -qam edit")
	call(first, edited)
	for number, job := range []struct {
		*desk
		commit string
		column
		help []string
	}{
		{first, "first", unreported, nil},
		{first, "docs", docsCommit, nil},
		{first, "edit", edited, nil},
		{first, "first", unreported, first.help()},
		{other, "first", newJob, other.help()},
	} {
		job.beginJob(number+1, job.commit)
		call(job.desk, job.column, job.help...)
	}
}

// verdict is a project's line of the table.
type verdict struct {
	cells         [len(columnNames)]string
	notes, faults []string
}

// try tells the story twice, in the same places: bare, and then through cachier.
func (p project) try(as account) (v verdict) {
	top := newTop()
	defer func() { rig.Check(os.RemoveAll(top)) }()
	first, other := newDesks(p, top, as)
	var bare []result
	story(first, other, func(d *desk, c column, _ ...string) {
		got := d.call(nil)
		if c != edited && got.code != 0 {
			rig.Failf("the bare command failed: %s%s", got.stdout, got.stderr)
		}
		if c == edited && got.differenceFrom(bare[len(bare)-1]) == "" {
			rig.Failf("the edit makes no difference to the bare command")
		}
		bare = append(bare, got)
	})
	story(first, other, func(d *desk, c column, help ...string) {
		got := d.call(slices.Concat([]string{"cachier", "run", "-v", "--root", ".", "--trace"}, help, []string{"--"}))
		if *verbose {
			fmt.Fprintf(os.Stderr, "%s, %d calls from the end:\n  %s\n", p.name, len(bare), strings.Join(got.messages, "\n  "))
		}
		if difference := got.differenceFrom(bare[0]); difference != "" {
			v.faults = append(v.faults, fmt.Sprintf("WRONG ANSWER (%s, %d calls from the end): %s", got.outcome(), len(bare), difference))
		}
		if at := slices.IndexFunc(got.messages, func(m string) bool { return strings.HasPrefix(m, "not stored") }); at >= 0 && got.code == 0 {
			v.faults = append(v.faults, got.messages[at])
		}
		if bare = bare[1:]; c != unreported {
			v.judge(p, c, got)
		}
	})
	return v
}

// judge requires a hit, except after the edit, and where the project names a cure.
func (v *verdict) judge(p project, c column, got result) {
	v.cells[c] = got.outcome()
	switch cure := p.misses[c]; {
	case c == edited && got.outcome() == hit:
		v.faults = append(v.faults, "it hit after the edit")
	case c == edited || got.outcome() != miss:
	case cure == "":
		v.faults = append(v.faults, fmt.Sprintf("%s: it missed: %s", columnNames[c], got.reason()))
	default:
		v.notes = append(v.notes, fmt.Sprintf("%s: %s. Cure: %s.", columnNames[c], got.reason(), cure))
	}
}

// result is all that a call's user can see.
type result struct {
	code           int
	stdout, stderr string
	files          map[string]string
	messages       []string // cachier's own
}

const hit, miss = "hit", "miss"

func (r result) outcome() string {
	if slices.ContainsFunc(r.messages, func(m string) bool { return strings.HasPrefix(m, "hit ") }) {
		return hit
	}
	return miss
}

// reason is the first that cachier gave for a miss.
func (r result) reason() string {
	for _, m := range r.messages {
		if _, why, _ := strings.Cut(m, ": "); strings.HasPrefix(m, "miss ") {
			return why
		}
	}
	return strings.Join(r.messages, "; ")
}

func (r result) differenceFrom(bare result) string {
	if r.code != bare.code || r.stdout != bare.stdout || r.stderr != bare.stderr {
		return fmt.Sprintf("exit %d, %q and %q, where bare gives %d, %q and %q", r.code, r.stdout, r.stderr, bare.code, bare.stdout, bare.stderr)
	}
	names := slices.Concat(slices.Collect(maps.Keys(r.files)), slices.Collect(maps.Keys(bare.files)))
	names = slices.DeleteFunc(names, func(name string) bool { return r.files[name] == bare.files[name] })
	if slices.Sort(names); len(names) > 0 {
		return "these files differ: " + strings.Join(slices.Compact(names), " ")
	}
	return ""
}

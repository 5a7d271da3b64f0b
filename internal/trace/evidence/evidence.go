// Package evidence works out what a run could have used that no system call shows.
//
// A program reads its variables and the clock without asking the kernel, so a tracer can't see that. But a program that
// uses a variable has the variable's name somewhere: in an argument, in a script, or in its binary. So this package scans
// what a run read, and a Collector gathers the findings. The variables that were named become part of the run's trace.
package evidence

import (
	"cmp"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Collector gathers the evidence of one run. The recorder adds the Findings of each argument and file, together with a
// name for where they were found, which a miss later gives as its reason. In the end, Variables turns the mentions into
// the variables that the run depends on. The zero value is ready to use.
type Collector struct {
	Findings
	// clock and chance are clauses that say how the run used each.
	clock, chance string
	// clockMacro is a clause that names a source with __DATE__ or __TIME__.
	clockMacro string
	// doubt is a clause that says what else a build tool did that may not repeat.
	doubt string
}

// UseClock notes that the run read the clock. The first clause is kept.
func (c *Collector) UseClock(clause string) { c.clock = cmp.Or(c.clock, clause) }

// UseChance notes that the run drew random numbers, or took something else that differs from run to run. The first clause is kept.
func (c *Collector) UseChance(clause string) { c.chance = cmp.Or(c.chance, clause) }

// Unrepeatable returns the clauses that were given to UseClock and UseChance. Either may be empty.
func (c *Collector) Unrepeatable() (clock, chance string) { return c.clock, c.chance }

// ClockMacro returns a clause that names a source in which a compiler may have expanded __DATE__ or __TIME__, if there is one.
func (c *Collector) ClockMacro() string { return c.clockMacro }

// Doubt notes that a build tool did something that may not repeat. The first clause is kept.
func (c *Collector) Doubt(clause string) { c.doubt = cmp.Or(c.doubt, clause) }

// Doubted returns the clause that was given to Doubt, if any was.
func (c *Collector) Doubted() string { return c.doubt }

// ComparesFiles reports whether a script has a shell operator that compares files by time or by inode.
func (c *Collector) ComparesFiles() bool { return c.marks&MarkCompares != 0 }

// CountAll makes every incidental variable count. why is the clause that a miss gives as the reason, in which "it" is
// the variable.
func (c *Collector) CountAll(why string) {
	c.mentions = append(c.mentions, Mention{Match: MatchPrefix, Why: why})
}

// Add adds the findings of a file or a text, which messages call name. naming says what a variable's name means there.
// expands has the macros that a compiler expanded in it.
func (c *Collector) Add(f Findings, name string, naming tools.Naming, expands Mark) {
	if naming == tools.NoEvidence && f.marks&MarkBinary != 0 {
		return
	}
	c.marks |= f.marks & MarkCompares
	if f.marks&expands&MarkClock != 0 {
		c.clockMacro = cmp.Or(c.clockMacro, name+" has __DATE__ or __TIME__, which asks for the time")
	}
	if f.marks&expands&MarkFileTime != 0 {
		c.UseClock(name + " has __TIMESTAMP__, which asks for the time of a file")
	}
	if f.marks&expands&MarkShellRandom != 0 {
		c.UseChance(name + " has $RANDOM, which asks for a random number")
	}
	if f.marks&expands&(MarkShellClock|MarkScriptClock) != 0 {
		c.UseClock(name + " asks for the time")
	}
	if f.marks&MarkUnreadable != 0 {
		c.CountAll(name + " is an archive that could not be searched for its name")
	}
	for _, m := range f.mentions {
		m.OnlySet, m.Why = m.Match == MatchName && naming.IgnoresValue(m.Text), name+" names it"
		if m.Match == MatchPrefix {
			m.Why = name + " has the start of its name"
		}
		c.mentions = append(c.mentions, m)
	}
}

// AddVariable scans the value of a variable that counts, because that value may name another variable. The argument has
// the form NAME=VALUE.
func (c *Collector) AddVariable(variable string) {
	name, value, _ := strings.Cut(variable, "=")
	if f := ScanText(value); !f.IsEmpty() {
		c.Add(f, "$"+name, tools.MayRead, 0)
	}
}

// Search looks for texts in what a run wrote or printed. The keys of the map that it returns are the texts that it
// found.
type Search func(texts []string) (map[string]string, error)

// minDistinctiveLength is the length from which a value in a run's output is taken to have come from its variable.
const minDistinctiveLength = 8

// Variables adds the evidence in the run's own output, and returns the incidental variables that the run could have
// used, with digests of their values in env. An error comes from search.
func (c *Collector) Variables(env Environment, salt digest.Digest, search Search) (Variables, error) {
	if err := c.addOutput(env, search); err != nil {
		return Variables{}, err
	}
	v := Variables{Salt: salt}
	// A variable that counts may name another, so this goes on until no more are found.
	for pending, before := env.conditional(), -1; len(pending) != before; {
		v.Mentions, before = distinct(c.mentions), len(pending)
		pending = slices.DeleteFunc(pending, func(variable string) bool {
			name, _, _ := strings.Cut(variable, "=")
			m := v.mention(name)
			counts := m != nil && !m.OnlySet
			if counts {
				c.AddVariable(variable)
			}
			return counts
		})
	}
	v.Values = v.valuesIn(env.conditional())
	return v, nil
}

// addOutput adds a mention of each incidental variable whose name or value is in what the run wrote or printed. If the
// output has PATH's value and the name of every keyed variable, it is taken for a list of the environment, and all
// variables count.
func (c *Collector) addOutput(env Environment, search Search) error {
	var texts, owners []string
	for _, variable := range env.Incidental {
		name, value, _ := strings.Cut(variable, "=")
		texts, owners = append(texts, name), append(owners, name)
		if len(value) >= minDistinctiveLength {
			texts, owners = append(texts, value), append(owners, name)
		}
	}
	path, names := "", []string(nil)
	for _, variable := range env.Keyed {
		if name, value, _ := strings.Cut(variable, "="); name == "PATH" {
			path = value
		} else if isWord(name) {
			names = append(names, name)
		}
	}
	found, err := search(append(texts, path))
	for i, text := range texts {
		if _, ok := found[text]; ok {
			c.mentions = append(c.mentions, Mention{Text: owners[i], Why: "its name or its value is in what the run wrote or printed"})
		}
	}
	if _, ok := found[path]; !ok || err != nil {
		return err
	}
	// A list of the environment would also show any variable that is not set now, so all of them must count.
	names = slices.Compact(slices.Sorted(slices.Values(append(names, "PATH"))))
	found, err = search(names)
	if len(found) == len(names) {
		c.CountAll("the run wrote or printed its environment")
	}
	return err
}

// distinct returns the mentions sorted, with one for each Text and Match. Among duplicates it keeps the first for which
// the value matters, or else the first.
func distinct(mentions []Mention) []Mention {
	lax := func(m Mention) int {
		if m.OnlySet {
			return 1
		}
		return 0
	}
	sorted := slices.Clone(mentions)
	slices.SortStableFunc(sorted, func(a, b Mention) int {
		return cmp.Or(cmp.Compare(a.Match, b.Match), cmp.Compare(a.Text, b.Text), lax(a)-lax(b))
	})
	return slices.CompactFunc(sorted, func(a, b Mention) bool { return a.Match == b.Match && a.Text == b.Text })
}

// Clone returns a copy to which more can be added.
func (c *Collector) Clone() *Collector {
	clone := *c
	clone.mentions = slices.Clip(c.mentions)
	return &clone
}

// Encode writes the evidence for Decode.
func (c *Collector) Encode(w *wire.Writer) {
	(&Findings{distinct(c.mentions), c.marks}).encode(w)
	w.Text(c.clock)
	w.Text(c.chance)
	w.Text(c.clockMacro)
	w.Text(c.doubt)
}

// Decode reads what Encode wrote.
func (c *Collector) Decode(r *wire.Reader) {
	c.decode(r)
	c.clock, c.chance, c.clockMacro, c.doubt = r.Text(), r.Text(), r.Text(), r.Text()
}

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
	"github.com/cachier-cli/cachier/internal/places"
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
	// listed has the variables that the run's listed programs read, and unlisted says what else may have read any.
	listed   []Mention
	unlisted string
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
	c.Unlist(why)
}

// NamedPlaces returns the places whose paths are in the files that the run found.
func (c *Collector) NamedPlaces() places.Set { return c.named }

// UsesFileName reports whether a compiler read a source of the project that may use its own path, as with __FILE__.
func (c *Collector) UsesFileName() bool { return c.marks&MarkFileName != 0 }

// Add adds the findings of a file or a text, which messages call name. naming says what a variable's name means there.
// expands has the macros that a compiler expanded in it.
func (c *Collector) Add(f Findings, name string, naming tools.Naming, expands Mark) {
	c.named |= f.named
	if naming == tools.NoEvidence && f.marks&MarkBinary != 0 {
		return
	}
	c.marks |= f.marks & (MarkCompares | expands&MarkFileName)
	if f.marks&(MarkClock|MarkFileTime) != 0 && expands&MarkFileTime != 0 {
		c.AddListed("SOURCE_DATE_EPOCH", name+" has a macro that takes the time from it")
	}
	if f.marks&MarkGetenv != 0 {
		c.Unlist(name + " may be a specs file that reads it")
	}
	if f.marks&expands&MarkShellPath != 0 {
		c.CountPath(name + " uses its value")
	}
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
// used, with digests of their values in env. search is nil if the output is no evidence. An error comes from search.
func (c *Collector) Variables(env Environment, salt digest.Digest, search Search) (Variables, error) {
	if search != nil {
		if err := c.addOutput(env, search); err != nil {
			return Variables{}, err
		}
	}
	v := Variables{Salt: salt}
	// A variable that counts may name another, so this goes on until no more are found.
	for pending, before := env.conditional(), -1; len(pending) != before; {
		v.Mentions, before = distinct(c.mentions), len(pending)
		pending = slices.DeleteFunc(pending, func(variable string) bool {
			name, _, _ := strings.Cut(variable, "=")
			m := v.mention(name)
			counts := m != nil && !m.OnlySet
			if counts && search != nil {
				c.AddVariable(variable)
			}
			return counts
		})
	}
	v.Values = v.valuesIn(env)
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
	for _, variable := range slices.Concat(env.Keyed, env.Unread, env.path) {
		if name, value, _ := strings.Cut(variable, "="); name == "PATH" {
			path = value
		} else if isWord(name) {
			names = append(names, name)
		}
	}
	found, err := search(slices.Concat(texts, env.SearchPath, []string{path}))
	if showsPath(env.SearchPath, found) {
		c.CountPath("its value is in what the run wrote or printed")
	}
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
	clone.mentions, clone.listed = slices.Clip(c.mentions), slices.Clip(c.listed)
	return &clone
}

// Encode writes the evidence for Decode.
func (c *Collector) Encode(w *wire.Writer) {
	(&Findings{distinct(c.mentions), c.marks, c.named}).encode(w)
	w.Text(c.clock)
	w.Text(c.chance)
	w.Text(c.clockMacro)
	w.Text(c.doubt)
	encodeMentions(w, distinct(c.listed), true)
	w.Text(c.unlisted)
}

// Decode reads what Encode wrote.
func (c *Collector) Decode(r *wire.Reader) {
	c.decode(r)
	c.clock, c.chance, c.clockMacro, c.doubt = r.Text(), r.Text(), r.Text(), r.Text()
	c.listed, c.unlisted = decodeMentions(r), r.Text()
}

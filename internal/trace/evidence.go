package trace

import (
	"cmp"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/parallel"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/wire"
)

// evidence is what the things that a run read say about what else it could have used.
type evidence struct {
	findings
	// asked is a clause about something that no file holds, such as the time.
	asked string
}

// source is a file that the run read or executed.
type source struct {
	path  string
	stamp fsys.Stamp
	// expands has the macros that a compiler would have expanded in it.
	expands mark
}

func (e *evidence) ask(clause string) { e.asked = cmp.Or(e.asked, clause) }

func (e *evidence) countAll(why string) {
	e.mentions = append(e.mentions, Mention{Match: MatchPrefix, Why: why})
}

// add takes the findings of something that people know as name.
func (e *evidence) add(f findings, name string, naming tools.Naming, expands mark) {
	if naming == tools.NoEvidence && f.marks&markBinary != 0 {
		return
	}
	e.marks |= f.marks & markCompares
	if f.marks&expands != 0 {
		e.ask(name + " has __DATE__, __TIME__ or the like, which asks for the time")
	}
	if f.marks&markUnreadable != 0 {
		e.countAll(name + " is an archive that could not be searched for its name")
	}
	names, begins := name+" names it", name+" has the start of its name"
	for _, m := range f.mentions {
		if m.OnlySet, m.Why = naming == tools.OnlyDetects, names; m.Match == MatchPrefix {
			m.Why = begins
		}
		e.mentions = append(e.mentions, m)
	}
}

func (e *evidence) addText(text, name string) { e.add(scanText(text), name, tools.MayRead, 0) }

// addFile takes the result of scanning a source. One that is gone could have named anything.
func (e *evidence) addFile(v *View, s source, f findings, err error) {
	if err != nil {
		e.countAll(v.show(s.path) + " could not be searched for its name")
	} else if len(f.mentions) > 0 || f.marks&^markBinary != 0 {
		e.add(f, v.show(s.path), tools.NamingIn(s.path), s.expands)
	}
}

// scan reads the file, which must still be as the run saw it.
func (s source) scan() (findings, error) {
	file, info, err := fsys.Open(s.path)
	if err != nil {
		return findings{}, err
	}
	defer file.Close()
	f, err := scanFile(file, info.Size)
	if after, failed := file.Stat(); err == nil && (failed != nil || info.Stamp != s.stamp || after.Stamp != s.stamp) {
		err = memo.ErrChanged
	}
	return f, err
}

// noteSource notes that the run reads n. Most files are scanned after the run, when their findings may be known.
func (r *Recorder) noteSource(n *node, by *Program) {
	if n == nil || n.now.Kind != File || within(n.path, "/proc") || within(n.path, "/sys") {
		return
	}
	if _, known := r.sources[n.path]; known || granted(n.path, mayRead|mayExecute) != 0 {
		r.sources[n.path] |= by.expands()
	}
}

// scanBeforeChange scans a source that will not be there after the run.
func (r *Recorder) scanBeforeChange(n *node) {
	expands, ok := r.sources[n.path]
	if !ok {
		return
	}
	delete(r.sources, n.path)
	now, _ := fsys.Look(n.path)
	s := source{n.path, now.Stamp, expands}
	f, err := s.scan()
	r.evidence.addFile(&r.view, s, f, err)
}

// remainingSources lists those that are yet to be scanned.
func (r *Recorder) remainingSources(nodes []*node) (sources []source) {
	stamps := make(map[string]fsys.Stamp, len(r.sources))
	for _, n := range nodes {
		if _, ok := r.sources[n.path]; ok {
			stamps[n.path] = n.now.Stamp
		}
	}
	for _, p := range slices.Sorted(maps.Keys(r.sources)) {
		stamp, ok := stamps[p]
		if !ok { // it is left out
			now, _ := fsys.Look(p)
			stamp = now.Stamp
		}
		sources = append(sources, source{p, stamp, r.sources[p]})
	}
	return sources
}

// rememberFrom is the size from which recalling a file's findings is quicker than scanning it.
const rememberFrom = 8 << 10

// recall returns the findings of the content that has this digest, scanning it only the first time.
func (t *Tree) recall(content digest.Digest, scan func() (findings, error)) (f findings, err error) {
	keeper := t.Hasher.Keeper
	if keeper == nil {
		return scan()
	}
	id := digest.OfString("names " + strconv.Itoa(Version) + " in " + content.String())
	defer memo.Claim(id)()
	r := wire.NewReader(keeper.Recall(id))
	if f.decode(r); r.Err() == nil {
		return f, nil
	}
	if f, err = scan(); err == nil {
		var w wire.Writer
		f.encode(&w)
		keeper.Remember(id, w.Buf)
	}
	return f, err
}

func (t *Tree) findingsOf(s source) (findings, error) {
	if s.stamp.Size < rememberFrom {
		return s.scan()
	}
	content, known := t.digests[s.path]
	if !known {
		f, err := t.Hasher.SumOne(s.path, s.stamp)
		if err != nil {
			return findings{}, err
		}
		content = f.Digest
	}
	return t.recall(content, s.scan)
}

// Surroundings is what a call gave its run, other than files.
type Surroundings struct {
	Args []string
	// Variables has those that are in the key, as NAME=VALUE.
	Variables []string
	// Stdin is nil unless the key has its content.
	Stdin       *os.File
	StdinDigest digest.Digest
	// Inherits says that the command has files on descriptors above 2, which it can read unseen.
	Inherits bool
	// MayAsk says that the user has said how long the time, or a random number, holds.
	MayAsk bool
}

// weigh completes the evidence with the sources and the surroundings.
func (r *Recording) weigh(t *Tree, around Surroundings) error {
	e := &r.evidence
	found, failed := make([]findings, len(r.sources)), make([]error, len(r.sources))
	_ = parallel.Each(len(r.sources), t.Hasher.Workers, func(i int) error {
		found[i], failed[i] = t.findingsOf(r.sources[i])
		return nil
	})
	e.addText(strings.Join(around.Args, " "), "an argument")
	for i, s := range r.sources {
		e.addFile(&t.View, s, found[i], failed[i])
	}
	if around.Stdin != nil {
		f, err := t.recall(around.StdinDigest, func() (findings, error) {
			info, err := around.Stdin.Stat()
			if err != nil {
				return findings{}, err
			}
			return scanFile(around.Stdin, info.Size())
		})
		if e.add(f, "standard input", tools.MayRead, 0); err != nil {
			e.countAll("standard input could not be searched for its name")
		}
	}
	if around.Inherits {
		e.countAll("the run inherited a file that may name it")
	}
	for _, variable := range around.Variables {
		e.addVariable(variable)
	}
	if e.asked != "" && !around.MayAsk {
		return &UnaccountedError{Reason: e.asked, Cure: "if the result may be reused, say how long with --stale-after or --max-age, or until what changes with --key-cmd"}
	}
	return nil
}

func (e *evidence) addVariable(variable string) {
	name, value, _ := strings.Cut(variable, "=")
	if f := scanText(value); len(f.mentions) > 0 || f.marks != 0 {
		e.add(f, "$"+name, tools.MayRead, 0)
	}
}

// Search returns, as its keys, those of texts that are in what a run wrote or printed.
type Search func(texts []string) (map[string]string, error)

// telling is the length from which a value in a run's output is taken for the variable's.
const telling = 8

// CountVariables gives a completed set the variables that its run could have used.
func (r *Recording) CountVariables(t *Tree, search Search) error {
	e, env := &r.evidence, t.Env.Incidental
	if err := e.addOutput(t.Env, search); err != nil {
		return err
	}
	v := &r.set.Variables
	for pending, before := slices.Clone(env), -1; len(pending) != before; { // one that counts may name another
		v.Mentions, before = distinct(e.mentions), len(pending)
		pending = slices.DeleteFunc(pending, func(variable string) bool {
			name, _, _ := strings.Cut(variable, "=")
			m := v.mention(name)
			counts := m != nil && !m.OnlySet
			if counts {
				e.addVariable(variable)
			}
			return counts
		})
	}
	v.Salt = digest.Digest(r.set.keyOfFiles(t.Call))
	v.Values = v.valuesIn(env)
	return nil
}

// addOutput takes the variables whose names or values are in what the run wrote or printed.
func (e *evidence) addOutput(env Environment, search Search) error {
	var texts, owners []string
	for _, variable := range env.Incidental {
		name, value, _ := strings.Cut(variable, "=")
		if texts, owners = append(texts, name), append(owners, name); len(value) >= telling {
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
			e.mentions = append(e.mentions, Mention{Text: owners[i], Why: "its name or its value is in what the run wrote or printed"})
		}
	}
	if _, ok := found[path]; !ok || err != nil {
		return err
	}
	// A list of the environment would also have shown those that are not set now.
	names = slices.Compact(slices.Sorted(slices.Values(append(names, "PATH"))))
	if found, err = search(names); len(found) == len(names) {
		e.countAll("the run wrote or printed its environment")
	}
	return err
}

// distinct sorts mentions, and keeps the first of those that ask the most of the same variables.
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

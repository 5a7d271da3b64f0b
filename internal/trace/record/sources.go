package record

import (
	"maps"
	"slices"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/evidence"
)

// source is a file that the run read or executed. Its content is evidence of what else the run could have used.
type source struct {
	path  string
	stamp fsys.Stamp
	// expands has the macros that a compiler would have expanded in the file.
	expands evidence.Mark
	// isInput says that the content was there before the run, and counts by its bytes.
	isInput bool
}

// placesToSeek returns the places whose paths matter in the file. A large installed file, such as a compiler, is not
// searched for them, so that one scan of it serves every checkout.
func (s source) placesToSeek(v *trace.View) places.Places {
	if !s.isInput || s.stamp.Size >= rememberFrom && v.Project.IsInstalled(s.path) {
		return places.Places{}
	}
	return v.Places
}

// scan returns the findings in the file's content. The error is memo.ErrChanged if the file is not as the run saw it.
func (s source) scan(v *trace.View) (evidence.Findings, error) {
	file, info, err := fsys.Open(s.path)
	if err != nil {
		return evidence.Findings{}, err
	}
	defer file.Close()
	f, err := evidence.ScanFile(file, info.Size, s.placesToSeek(v))
	if after, failed := file.Stat(); err == nil && (failed != nil || info.Stamp != s.stamp || after.Stamp != s.stamp) {
		err = memo.ErrChanged
	}
	return f, err
}

// rememberFrom is the size from which recalling a file's findings is quicker than scanning it.
const rememberFrom = 8 << 10

// findings is like scan, but remembers the findings of a large file under its digest.
func (s source) findings(t *trace.Tree) (evidence.Findings, error) {
	if s.stamp.Size < rememberFrom {
		return s.scan(&t.View)
	}
	content, known := t.KnownDigest(s.path)
	if !known {
		f, err := t.Hasher.SumOne(s.path, s.stamp)
		if err != nil {
			return evidence.Findings{}, err
		}
		content = f.Digest
	}
	return evidence.Recall(t.Hasher.Keeper, content, s.placesToSeek(&t.View), func() (evidence.Findings, error) { return s.scan(&t.View) })
}

// addTo gives c the result of a scan. A file that could not be scanned could have named any variable.
func (s source) addTo(c *evidence.Collector, v *trace.View, f evidence.Findings, err error) {
	if err != nil {
		c.CountAll(v.Show(s.path) + " could not be searched for its name")
	} else if !f.IsEmpty() {
		c.Add(f, v.Show(s.path), v.Project.NamingIn(s.path), s.expands)
	}
}

// noteSource notes that the run reads n, so that the file must be scanned. The scan waits until after the run, when its
// findings may be remembered already, unless the file changes before then.
func (r *Recorder) noteSource(n *node, by *Program) {
	if n == nil || n.now.Kind != trace.File || fsys.IsWithin(n.path, "/proc") || fsys.IsWithin(n.path, "/sys") {
		return
	}
	if _, known := r.sources[n.path]; known || trace.Granted(n.path, trace.MayRead|trace.MayExecute) != 0 {
		r.sources[n.path] |= by.expandsIn(n.path, &r.view)
	}
}

// scanBeforeChange scans n now if the run has read it, because that content is about to be lost.
func (r *Recorder) scanBeforeChange(n *node) {
	expands, ok := r.sources[n.path]
	if !ok {
		return
	}
	delete(r.sources, n.path)
	now, _ := fsys.Look(n.path)
	s := source{n.path, now.Stamp, expands, n.isInput()}
	f, err := s.scan(&r.view)
	s.addTo(&r.evidence, &r.view, f, err)
}

// remainingSources returns the sources that are yet to be scanned, sorted by path.
func (r *Recorder) remainingSources(nodes []*node) (sources []source) {
	byPath := make(map[string]*node, len(r.sources))
	for _, n := range nodes {
		if _, ok := r.sources[n.path]; ok {
			byPath[n.path] = n
		}
	}
	for _, p := range slices.Sorted(maps.Keys(r.sources)) {
		n := byPath[p]
		if n == nil { // The file is left out, so it is not in the tree.
			n = &node{hidden: true}
			n.now, _ = fsys.Look(p)
		}
		sources = append(sources, source{p, n.now.Stamp, r.sources[p], n.isInput()})
	}
	return sources
}

package record

import (
	"maps"
	"slices"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/evidence"
)

// source is a file that the run read or executed. Its content is evidence of what else the run could have used.
type source struct {
	path  string
	stamp fsys.Stamp
	// expands has the macros that a compiler would have expanded in the file.
	expands evidence.Mark
}

// scan returns the findings in the file's content. The error is memo.ErrChanged if the file is not as the run saw it.
func (s source) scan() (evidence.Findings, error) {
	file, info, err := fsys.Open(s.path)
	if err != nil {
		return evidence.Findings{}, err
	}
	defer file.Close()
	f, err := evidence.ScanFile(file, info.Size)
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
		return s.scan()
	}
	content, known := t.KnownDigest(s.path)
	if !known {
		f, err := t.Hasher.SumOne(s.path, s.stamp)
		if err != nil {
			return evidence.Findings{}, err
		}
		content = f.Digest
	}
	return evidence.Recall(t.Hasher.Keeper, content, s.scan)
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
		r.sources[n.path] |= by.expandsIn(n.path, r.view.Project)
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
	s := source{n.path, now.Stamp, expands}
	f, err := s.scan()
	s.addTo(&r.evidence, &r.view, f, err)
}

// remainingSources returns the sources that are yet to be scanned, sorted by path.
func (r *Recorder) remainingSources(nodes []*node) (sources []source) {
	stamps := make(map[string]fsys.Stamp, len(r.sources))
	for _, n := range nodes {
		if _, ok := r.sources[n.path]; ok {
			stamps[n.path] = n.now.Stamp
		}
	}
	for _, p := range slices.Sorted(maps.Keys(r.sources)) {
		stamp, ok := stamps[p]
		if !ok { // The file is left out, so it has no node.
			now, _ := fsys.Look(p)
			stamp = now.Stamp
		}
		sources = append(sources, source{p, stamp, r.sources[p]})
	}
	return sources
}

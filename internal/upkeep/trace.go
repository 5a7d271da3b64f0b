package upkeep

import (
	"io/fs"
	"path/filepath"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/trace"
)

// Observation is a path or a variable that a run relied on. For a variable, Path is "$" and its name.
type Observation struct {
	Path string
	// How is "read", "listed", "absent" or the like.
	How string
	// Digest is of the content, and zero unless that was read.
	Digest digest.Digest
}

// addTrace adds what a traced entry's run read, wrote and removed.
func (d *Details) addTrace() error {
	set, err := cache.TraceOf(d.Entry)
	if set == nil || err != nil {
		return err
	}
	name := func(p string) string {
		if rel, err := filepath.Rel(d.Entry.Dir, set.Abs(p)); err == nil && places.PlaceOf(p) == places.Root {
			return filepath.ToSlash(rel)
		}
		return p
	}
	for _, value := range set.Variables.Values {
		d.Observed = append(d.Observed, Observation{Path: "$" + value.Name, How: "variable"})
	}
	files := map[string]entry.File{} // for a hard link to find its content
	for _, in := range set.Inputs {
		seen := Observation{Path: name(in.Path), How: in.Describe()}
		if in.Facets.Has(trace.FacetContent) {
			seen.Digest = in.Digest
			files[in.Path] = entry.File{Kind: entry.Regular, Mode: fs.FileMode(in.Mode).Perm(), Blob: entry.Blob{Digest: in.Digest, Size: in.Size}}
		}
		d.Observed = append(d.Observed, seen)
	}
	kinds := [...]entry.Kind{trace.File: entry.Regular, trace.Dir: entry.Directory, trace.Symlink: entry.Symlink}
	for _, out := range set.Outputs {
		f := entry.File{Kind: kinds[out.Kind], Mode: fs.FileMode(out.Mode).Perm(), Blob: entry.Blob{Digest: out.Digest, Size: out.Size}, Target: out.Target}
		if out.SameAs != "" {
			f = files[out.SameAs]
		}
		f.Path = name(out.Path)
		if out.Kind == trace.Absent {
			d.Removed = append(d.Removed, f.Path)
		} else {
			files[out.Path], d.Files = f, append(d.Files, f)
		}
	}
	return nil
}

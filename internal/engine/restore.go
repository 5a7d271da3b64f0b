package engine

import (
	"errors"
	"slices"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/store"
)

// destination is where a call's outputs go.
type destination struct {
	blobs   *artifacts.Store
	place   pattern.Place
	outputs pattern.Set
	clean   bool
}

// candidate is an entry that may answer a call.
type candidate struct {
	store.Found
	// A traced one has its observations, and the files that they were checked against.
	set  *trace.Set
	tree *trace.Tree
}

// restore puts an entry's outputs in place. It changes no file unless all can be restored.
func (d destination) restore(found candidate) error {
	if err := d.confine(found); err != nil {
		return err
	}
	if found.set == nil {
		return d.restoreDeclared(found)
	}
	replay, err := d.planTraced(found)
	if err != nil {
		return err
	}
	defer replay.Discard()
	if err := replay.Stage(); err != nil {
		return err
	}
	if err := d.restoreDeclared(found); err != nil {
		return err
	}
	return replay.Commit()
}

// isHalfDone reports whether a restore failed too late for the command to make up for it.
func isHalfDone(err error) bool { return errors.Is(err, trace.ErrHalfDone) }

func (d destination) restoreDeclared(found candidate) error {
	if len(found.Outputs) == 0 {
		return nil
	}
	return d.blobs.Restore(d.outputs, found.Outputs, d.clean)
}

// check is restore without the writing.
func (d destination) check(found candidate) error {
	if err := d.confine(found); err != nil {
		return err
	}
	if found.set != nil {
		replay, err := d.planTraced(found)
		if err != nil {
			return err
		}
		for _, blob := range replay.Needs() {
			if err := d.blobs.Verify(blob); err != nil {
				return err
			}
		}
	}
	return d.blobs.CanRestore(d.outputs, found.Outputs, d.clean)
}

// traceBlobs is the content store, as a replay sees it.
type traceBlobs struct{ *artifacts.Store }

func (b traceBlobs) Holds(blob entry.Blob) bool { return b.Verify(blob) == nil }

func (d destination) planTraced(found candidate) (*trace.Replay, error) {
	replay, err := found.tree.Plan(found.set, traceBlobs{d.blobs}, found.Foreign)
	if in, ok := errors.AsType[*trace.ObstacleError](err); ok {
		return nil, &artifacts.ConflictError{Path: d.place.Abs(in.Path), Cause: errors.New(in.Why)}
	}
	return replay, err
}

var errThroughLink = errors.New("is a link, and an entry from a remote or an import is not restored through one")

// confine refuses an entry from elsewhere that would be written through a link.
// An earlier one may have made that link, and so chosen where this one lands.
// Below a declared path, no entry at all is written through one.
func (d destination) confine(found candidate) error {
	if !found.Foreign {
		return nil
	}
	var made []string
	for _, p := range d.outputs {
		links := d.linksOnTheWay(p.Path())
		for _, output := range found.Outputs {
			if output.Pattern != p.Name {
				continue
			}
			for i := range output.Files {
				file := &output.Files[i]
				path := fsys.Join(p.Base, file.Path)
				for _, link := range links {
					if entry.Below(path, link) || path == link && file.Kind == entry.Directory {
						return &artifacts.ConflictError{Path: link, Cause: errThroughLink}
					}
				}
				if file.Kind == entry.Symlink {
					made = append(made, path)
				}
			}
		}
	}
	return confineTraced(found, made)
}

// linksOnTheWay returns the links at and above path, but for those that no entry
// made: the system's own, such as macOS's /tmp, and the way to the working directory.
func (d destination) linksOnTheWay(path string) (links []string) {
	for parent := fsys.Parent(path); parent != fsys.Parent(parent); path, parent = parent, fsys.Parent(parent) {
		if _, leadsHere := fsys.Within(d.place.Logical, path); leadsHere {
			break
		}
		if info, err := fsys.Lstat(path); err == nil && info.IsLink() {
			links = append(links, path)
		}
	}
	return links
}

// confineTraced keeps traced outputs out of the links that the same entry's
// declared outputs make, after the traced ones were checked.
func confineTraced(found candidate, links []string) error {
	if found.set == nil || len(links) == 0 {
		return nil
	}
	for i := range found.set.Outputs {
		path := fsys.Join(found.tree.Root, found.set.Outputs[i].Path)
		if at := slices.IndexFunc(links, func(link string) bool { return entry.Below(path, link) }); at >= 0 {
			return &artifacts.ConflictError{Path: links[at], Cause: errThroughLink}
		}
	}
	return nil
}

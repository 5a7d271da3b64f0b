package engine

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/store"
)

var errThroughLink = errors.New("is a link, and an entry from a remote or an import is not restored through one")

// confine refuses an entry from elsewhere that would be written through a link.
// An earlier one may have made that link, and so chosen where this one lands.
// Below a declared path, no entry at all is written through one.
func (c *call) confine(found store.Found) error {
	if !found.Foreign {
		return nil
	}
	var made []string
	for _, p := range c.outputs {
		links := c.linksOnTheWay(p.Path())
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
	return c.confineTraced(found.Entry, made)
}

// linksOnTheWay returns the links at and above path, but for those that no entry
// made: the system's own, such as macOS's /tmp, and the way to the working directory.
func (c *call) linksOnTheWay(path string) (links []string) {
	for parent := fsys.Parent(path); parent != fsys.Parent(parent); path, parent = parent, fsys.Parent(parent) {
		if _, leadsHere := fsys.Within(c.place.Logical, path); leadsHere {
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
func (c *call) confineTraced(e *entry.Entry, links []string) error {
	if !c.settings.Trace || len(links) == 0 {
		return nil
	}
	set, err := c.setOf(e)
	if err != nil {
		return err
	}
	for i := range set.Outputs {
		path := fsys.Join(c.view().Root, set.Outputs[i].Path)
		if at := slices.IndexFunc(links, func(link string) bool { return entry.Below(path, link) }); at >= 0 {
			return &artifacts.ConflictError{Path: links[at], Cause: errThroughLink}
		}
	}
	return nil
}

// checkShareable refuses a traced entry that only the cache that stored it may replay.
func checkShareable(e *entry.Entry) error {
	if e.Base.IsZero() {
		return nil
	}
	set, err := trace.Decode(e.Trace)
	if err != nil {
		return err
	}
	for i := range set.Outputs {
		if out := &set.Outputs[i]; !out.Confined() {
			return fmt.Errorf("its output %q is not confined to the working directory or --root", out.Path)
		}
	}
	return nil
}

// warnOfEmptyTrust speaks up when a CI system has expanded a missing variable to nothing.
func (e *Engine) warnOfEmptyTrust() {
	const variable = "CACHIER_TRUST_KEY"
	if text, set := os.LookupEnv(variable); set && text == "" && len(e.settings.TrustKeys) == 0 {
		e.report.Warn(hint.With(errors.New(variable+" is empty, so no signature is checked"), "give it a file of public keys, or unset it"))
	}
}

package engine

import (
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/makeflags"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/keying"
)

// traceView is where a traced call stands, and what it leaves out.
func traceView(place pattern.Place, s *config.Settings, outputs pattern.Set, cacheDir string, getenv func(string) string) trace.View {
	view := trace.View{Dir: place.Dir, Root: place.Root}
	if place.AnyDir { // the key doesn't say where below the root we are
		view.Root, view.AnyDir = place.Dir, true
	}
	view.LeaveOut(cacheDir)
	for _, fifo := range makeflags.FIFOs(getenv) {
		view.LeaveOut(fifo)
	}
	for _, text := range s.Excludes {
		view.Exclude(text)
	}
	for _, output := range outputs {
		if s.Clean { // the command never finds what is there, and a hit replaces it whole
			view.LeaveOut(output.Path())
		}
		for _, out := range output.Except {
			if _, inside := fsys.Within(out.Base, output.Top()); inside && output.Outright() {
				view.Exclude(out.Path())
			}
		}
	}
	return view
}

// excludeParts is what -x adds to a traced call's key.
func excludeParts(place pattern.Place, excludes []string) (parts []keying.Part) {
	for _, text := range excludes {
		if name, err := new(pattern.Excludes).Add(place, text); err == nil { // keying reports the others
			parts = append(parts, keying.Part{Kind: keying.Flag, Name: "--exclude " + name})
		}
	}
	return parts
}

package engine

import (
	"fmt"
	"io"
	"time"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/units"
	"github.com/cachier-cli/cachier/store"
)

// replay delivers a hit's streams and exit code.
func (e *Engine) replay(k *call.Keyed, h *hit) (proc.Exit, error) {
	defer h.streams.Close()
	event := k.Event(store.Hit, "")
	event.Key, event.Saved = h.Key, h.Duration
	if h.stale != nil {
		event.Reason = h.stale.Text
		e.refresh(k, h.Entry)
	}
	e.cache.Index.Note(event)
	e.report.Notef("hit %s: stored %s ago, and saves %s", h.Key.Short(), rounded(event.Time.Sub(h.Stored)), rounded(h.Duration))
	e.note(func(o *Outcome) { o.Hit = h.Entry })
	if k.Stdin.Inherited() {
		_, _ = k.Stdin.File().Seek(h.StdinOffset, io.SeekStart)
	}
	if h.Streams.Stdout > 4*digest.PieceSize {
		fsys.WidenPipe(k.Streams.Out, digest.PieceSize)
	}
	var lost error
	err := h.streams.Play(func(s artifacts.Stream, p []byte) error {
		if k.Options.PTY {
			s = artifacts.Stdout
		}
		lost = k.Streams.Write(proc.Stream(s), p)
		return lost
	})
	switch {
	case lost != nil && proc.WriteExit(lost).Signal != 0:
		return proc.WriteExit(lost), nil
	case lost != nil:
		return proc.WriteExit(lost), lost
	case err != nil:
		return proc.Exit{}, err
	}
	return proc.Exit{Code: h.Exit}, nil
}

// warnIfNothingCounts tells a person at a terminal of a hit that no edit and no passing of time would have prevented.
func (e *Engine) warnIfNothingCounts(k *call.Keyed, h *hit) {
	s, limits := k.Options, k.Freshness(h.Freshness)
	declared := len(s.Inputs)+len(s.OptionalInputs)+len(s.Envs)+len(s.KeyCmds) > 0 || s.Key != "" || s.Trace
	aged := s.StaleAfter.Set || s.MaxAge.Set || limits.StaleAfter != entry.Never || limits.MaxAge != entry.Never
	if !declared && !aged && k.Streams.AreTerminal() {
		e.report.Warn(fmt.Errorf("replayed a result from %s ago; --trace or -i would notice edits", rounded(clock.Now().Sub(h.Stored))))
	}
}

func rounded(d time.Duration) string { return units.Rounded(max(d, 0)) }

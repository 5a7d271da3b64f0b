package engine

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/store"
)

// hit is an entry that has passed every check, and whose outputs are in place.
type hit struct {
	store.Found
	streams *artifacts.Playback
	stale   bool
}

// lookup returns a hit, or nil after noting why not in c.miss. Its only error is damage under --strict.
func (c *call) lookup() (*hit, error) {
	found, stale, ok := c.find()
	if stale && !c.settings.NextTime || !ok || found.Stored.Equal(c.refused) {
		return nil, c.strictly()
	}
	streams, err := c.blobs.OpenStreams(found.Streams)
	if err == nil {
		if err = c.destination().restore(c.candidate(found)); err == nil {
			return &hit{found, streams, stale}, nil
		}
		streams.Close()
	}
	if isHalfDone(err) {
		return nil, hint.With(err, "see to the files that it changes, then run it with --overwrite")
	}
	c.refused = found.Stored
	c.miss = c.undeliverable(found, err)
	return nil, c.strictly()
}

// find returns the entry that may answer the call, if it can be delivered. If it
// is stale or there is none, c.miss says so.
func (c *call) find() (found store.Found, stale, ok bool) {
	if c.settings.Overwrite {
		c.miss = &Reason{Kind: ReasonSetting, Name: "overwrite", Text: "--overwrite was given"}
		return found, false, false
	}
	found, err := c.lookupEntry()
	c.noticeReset()
	switch {
	case errors.Is(err, store.ErrNotFound):
	case errors.Is(err, store.ErrDamaged):
		c.miss = &Reason{Kind: ReasonDamage, Name: store.Files(c.dir)[0], Text: err.Error(), key: c.tracing.firstDamaged()}
	case err != nil:
		c.miss = &Reason{Kind: ReasonFault, Text: fmt.Sprintf("reading the index: %v", err)}
	default:
		why, stale := c.judge(found)
		if why != nil {
			c.miss = why
		}
		return found, stale, why == nil || stale
	}
	return found, false, false
}

// judge says why an entry can't answer this call, and whether it is only stale.
func (c *call) judge(found store.Found) (why *Reason, stale bool) {
	switch {
	case !c.settings.CacheExit.Contains(found.Exit):
		return &Reason{Kind: ReasonExit, Name: fmt.Sprint(found.Exit), Text: fmt.Sprintf("the entry's exit code %d is not in --cache-exit", found.Exit)}, false
	case c.input.live() && !found.IgnoresStdin:
		return &Reason{Kind: ReasonStdin, Text: "standard input is live, and the command is not known to ignore it"}, false
	}
	return judgeAge(found.Fresh(), c.freshness(found.Freshness))
}

func (c *call) destination() destination {
	return destination{c.blobs, c.place, c.outputs, c.settings.Clean}
}

func (c *call) candidate(found store.Found) candidate {
	if !c.settings.Trace {
		return candidate{Found: found}
	}
	set, _ := c.setOf(found.Entry) // it was read when it was found
	return candidate{found, set, c.tracing.tree}
}

// undeliverable turns the error of a restore into the reason for a miss.
func (c *call) undeliverable(found store.Found, err error) *Reason {
	if conflict, ok := errors.AsType[*artifacts.ConflictError](err); ok {
		name := c.place.Name(conflict.Path)
		return &Reason{Kind: ReasonOutputEdited, Name: name, Text: fmt.Sprintf("output %q %v", name, conflict.Cause)}
	}
	damage, ok := errors.AsType[*artifacts.DamageError](err)
	if !ok {
		return &Reason{Kind: ReasonFault, Text: fmt.Sprintf("can't restore the outputs: %v", err)}
	}
	if now, err := c.index.Lookup(found.Key); err != nil || !now.Stored.Equal(found.Stored) {
		return &Reason{Kind: ReasonNoEntry, Text: "the entry was removed while it was being read"}
	}
	return &Reason{Kind: ReasonDamage, Name: damage.Path, Text: damage.Error(), key: found.Key}
}

// strictly warns of a miss that is the cache's fault. Under --strict, damage is an error.
func (c *call) strictly() error {
	if c.miss == nil || c.miss.told || c.miss.Kind != ReasonDamage && c.miss.Kind != ReasonFault {
		return nil
	}
	c.miss.told = true
	if c.miss.Kind == ReasonFault || !c.settings.Strict {
		c.fault(errors.New(c.miss.Text))
		return nil
	}
	key := c.miss.key
	if key.IsZero() {
		key = c.key
	}
	clear := "cachier clear "
	if c.settings.Memory {
		clear += "--memory "
	}
	c.log(store.Miss, c.miss.Text)
	return hint.With(errors.New(c.miss.Text), "remove the entry with: "+clear+key.Short())
}

// replay delivers a hit's streams and exit code.
func (c *call) replay(h *hit) (proc.Exit, error) {
	defer h.streams.Close()
	// A slow reader must not keep others waiting.
	c.release()
	c.hangUp()

	event := c.event(store.Hit, "")
	if event.Key, event.Saved = h.Key, h.Duration; h.stale {
		event.Reason = c.miss.Text
		c.refresh(h.Entry)
	}
	c.index.Note(event)
	c.notef("hit %s: stored %s ago, and saves %s", h.Key.Short(), rounded(event.Time.Sub(h.Stored)), rounded(h.Duration))
	if c.input.inherited() {
		_, _ = c.input.File().Seek(h.StdinOffset, io.SeekStart)
	}
	if h.Streams.Stdout > 4*digest.PieceSize {
		fsys.WidenPipe(os.Stdout, digest.PieceSize)
	}
	return play(h.streams, c.settings.PTY, h.Exit)
}

func play(streams *artifacts.Playback, pty bool, code int) (proc.Exit, error) {
	out := proc.NewReplayer(pty)
	var lost error
	err := streams.Play(func(s artifacts.Stream, p []byte) error {
		lost = out.Write(proc.Stream(s), p)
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
	return proc.Exit{Code: code}, nil
}

func (c *call) noteMiss() {
	reasons := c.explain(c.settings.Verbose)
	c.log(store.Miss, summarise(reasons))
	const most = 20
	for _, r := range reasons[:min(len(reasons), most)] {
		c.notef("miss %s: %s", c.key.Short(), r.Text)
	}
	if len(reasons) > most {
		c.notef("miss %s: and %d more, which status lists", c.key.Short(), len(reasons)-most)
	}
}

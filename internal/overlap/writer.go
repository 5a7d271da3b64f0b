package overlap

import (
	"slices"
	"sync"

	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/wire"
	"github.com/cachier-cli/cachier/lock"
)

// writer is a run or a hit, as the other runs know it. Its paths have no links in them.
type writer struct {
	key digest.Key
	pid int
	// within has the keys of the calls that the writer is nested in.
	within []digest.Key

	// declared has the outputs that a run declares, any of which it may write.
	declared pattern.Set
	// changeLog is the file that lists what a traced run has changed so far. It is empty for any other writer.
	changeLog string
	// paths has the files that the writer is known to have changed.
	paths []string
}

func writerOf(k *call.Keyed) writer {
	return writer{key: k.Key, pid: k.Caller.PID, within: k.EnclosingKeys()}
}

func (w *writer) encode() []byte {
	var out wire.Writer
	out.Digest(w.key)
	out.Int(int64(w.pid))
	out.Count(len(w.within))
	for _, key := range w.within {
		out.Digest(key)
	}
	w.declared.Encode(&out)
	out.Text(w.changeLog)
	out.Texts(w.paths)
	return out.Buf
}

func decodeWriter(p []byte) (writer, error) {
	r := wire.NewReader(p)
	w := writer{key: r.Digest(), pid: int(r.Int())}
	for range r.Count(len(p), digest.Size) {
		w.within = append(w.within, r.Digest())
	}
	w.declared, w.changeLog, w.paths = pattern.DecodeSet(r, len(p)), r.Text(), r.Texts(len(p))
	return w, r.Err()
}

// isNested reports whether one writer is part of the other's command, whose result then rightly holds its files.
func (w *writer) isNested(other *writer) bool {
	return slices.Contains(w.within, other.key) || slices.Contains(other.within, w.key) ||
		w.pid != other.pid && proc.IsAncestor(other.pid, w.pid)
}

// concerns reports whether another run needs to know of w. A traced run needs to know of
// every file, since it doesn't know its own until it ends.
func (w *writer) concerns(other *writer) bool {
	return other.changeLog != "" && len(w.declared)+len(w.paths) > 0 ||
		slices.ContainsFunc(w.paths, other.declared.Covers) ||
		slices.ContainsFunc(w.declared, func(p pattern.Pattern) bool { return len(other.declared.Near(p.Base)) > 0 })
}

// announce sends w to those of the peers that it concerns, and returns the peers whose files may overlap w's.
func (w *writer) announce(peers []lock.Peer) (concerning []writer) {
	message := sync.OnceValue(w.encode)
	for _, peer := range peers {
		other, err := decodeWriter(peer.Card)
		sends, hears := w.concerns(&other), other.concerns(w)
		if err != nil || !sends && !hears || w.isNested(&other) {
			continue
		}
		concerning = append(concerning, other)
		if sends {
			peer.Send(message())
		}
	}
	return concerning
}

// firstClash returns an output of w that one of the others may have written too. files has the files of w's result.
func (w *writer) firstClash(others []writer, files []string) (path string, found bool) {
	slices.Sort(files)
	isOurs := func(p string) bool {
		_, listed := slices.BinarySearch(files, p)
		return listed || w.declared.Covers(p)
	}
	for _, other := range others {
		if i := slices.IndexFunc(other.paths, isOurs); i >= 0 {
			return other.paths[i], true
		}
		// If the other removed its output from our directory, the file is in no list.
		if i := slices.IndexFunc(other.declared, func(p pattern.Pattern) bool { return w.declared.Covers(p.Base) }); i >= 0 {
			return other.declared[i].Base, true
		}
		if i := slices.IndexFunc(files, other.declared.Covers); i >= 0 {
			return files[i], true
		}
	}
	return "", false
}

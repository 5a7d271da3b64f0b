package outputs

import (
	"errors"
	"io/fs"
	"os"
	"slices"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/restore"
	"github.com/cachier-cli/cachier/internal/trace"
)

// A build tool's dependency files and messages name files by the paths that the tool was given. They are stored as the run
// wrote them, and a hit with other places rewrites them in memory. One that is larger than this is an ordinary result.
const maxRelocated = 16 << 20

var errNeedsEscaping = errors.New("would have to hold a path of this call's that needs escaping")

// dependencyFiles returns the entry's outputs that a hit may rewrite. They point into its set.
func dependencyFiles(of call.Candidate) (files []*trace.Output) {
	for i := 0; of.Set != nil && i < len(of.Set.Outputs); i++ {
		if out := &of.Set.Outputs[i]; out.Dependencies != 0 && out.HasBlob() && out.Size <= maxRelocated {
			files = append(files, out)
		}
	}
	return files
}

// diagnostics returns the stream that a hit may rewrite, if there is one. Streams that were merged are stored as stdout.
func diagnostics(of call.Candidate) (stream artifacts.Stream, has bool) {
	has = of.Set != nil && of.Set.Diagnostics && of.Streams.Stdout+of.Streams.Stderr <= maxRelocated
	if of.Streams.Stderr > 0 {
		return artifacts.Stderr, has
	}
	return artifacts.Stdout, has
}

// Relocate returns the entry with the caller's own paths in its dependency files, and puts them in its messages in
// streams. It returns a *artifacts.ConflictError if such a path would need escaping.
func Relocate(blobs *artifacts.Store, found call.Candidate, streams *artifacts.Playback) (call.Candidate, error) {
	if found.Set == nil || found.Set.Places == found.Tree.Places && found.Tree.RootAlias+found.Tree.HomeAlias == "" {
		return found, nil
	}
	from, to := found.Set.Places, found.Tree.Places
	if stream, has := diagnostics(found); has {
		messages, err := streams.Text(stream)
		if err != nil {
			return found, err
		}
		moved, ok := from.Move(messages, to, found.Tree.ByAlias)
		if !ok {
			return found, &artifacts.ConflictError{Path: stream.String(), Cause: errNeedsEscaping}
		} else if moved != messages {
			streams.Replace(stream, moved)
		}
	}

	set := *found.Set
	set.Outputs = slices.Clone(set.Outputs)
	found.Set, found.Rewritten = &set, map[entry.Blob]string{}
	for _, out := range dependencyFiles(found) {
		content, err := blobs.ReadAll(out.Blob())
		if err != nil {
			return found, err
		}
		moved, ok := from.Move(content, to, found.Tree.ByAlias)
		if !ok {
			return found, &artifacts.ConflictError{Path: to.Abs(out.Path), Cause: errNeedsEscaping}
		}
		if layout := out.Dependencies; layout.Fill(content) == content { // Otherwise the tool has rules that Fill lacks.
			moved = layout.Fill(moved)
		}
		out.Digest, out.Size = digest.OfString(moved), int64(len(moved))
		found.Rewritten[out.Blob()] = moved
	}
	return found, nil
}

// withRewritten is a store of blobs that also has the rewritten files of one hit.
type withRewritten struct {
	restore.Blobs
	rewritten map[entry.Blob]string
}

func restorerFor(blobs *artifacts.Store, found call.Candidate) restore.Restorer {
	r := blobs.Restorer()
	r.Blobs = withRewritten{r.Blobs, found.Rewritten}
	return r
}

func (w withRewritten) Verify(b entry.Blob) error {
	if _, held := w.rewritten[b]; held {
		return nil
	}
	return w.Blobs.Verify(b)
}

func (w withRewritten) CopyOut(b entry.Blob, path string, mode fs.FileMode) error {
	content, held := w.rewritten[b]
	if !held {
		return w.Blobs.CopyOut(b, path, mode)
	}
	if err := os.WriteFile(path, []byte(content), mode); err != nil {
		_ = os.Remove(path)
		return err
	}
	return os.Chmod(path, mode)
}

package e2e

import (
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/store"
)

func TestAFetchKeepsANewerLocalEntry(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	s.setenv("CACHIER_REMOTE", fileURL(s.path("remote")))
	// Only the remote's entry is known to ignore a pipe, so only it could answer the last call but one.
	const call, silentPipe = ` -c 'tally cat world'`, "sleep 2 | "
	s.sh("echo old >world; " + silentPipe + "cachier run --dir other" + call).ok()
	s.setenv("CACHIER_REMOTE_MODE", "read-only")
	s.sh("echo new >world; cachier run --overwrite" + call).ok()
	s.sh(silentPipe + "cachier run" + call).ok().prints("new\n")
	s.sh("cachier run" + call).ok().prints("new\n")
	s.runs(3)
}

// plantMalformed puts an entry whose streams match their digest, but not their form, into a cache.
func plantMalformed(s *sandbox, dir string, key digest.Key) {
	dir = fsys.Real(s.path(dir))
	index, err := store.Open(dir, store.Limits{MaxSize: 1 << 30, Eviction: store.LRU}, artifacts.New(dir))
	check(s.t, err)
	defer index.Close()
	item, err := index.Whole(key)
	check(s.t, err)
	item.Foreign, item.Streams.Stdout = true, item.Streams.Stdout+1
	item.Sealed, err = entry.Seal(item.Entry, item.Sealed.Parts)
	check(s.t, err)
	check(s.t, index.Commit(item))
}

func TestMalformedStreamsFromOutside(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	const call = " -- env tally echo text" // A script's entry would not have the call's key.
	key, err := digest.ParseKey(strings.TrimSpace(s.sh("cachier run --dir bad" + call + " >/dev/null; cachier key" + call).ok().stdout))
	check(t, err)
	plantMalformed(s, "bad", key)
	s.setenv("CACHIER_REMOTE", fileURL(s.path("remote")))
	s.sh("cachier push --dir bad && cachier export --dir bad export").ok()

	s.sh("cachier import export").exits(125)
	s.sh("cachier pull").exits(1)
	s.sh("cachier get" + call).exits(1).warns(1)
	s.sh("cachier ls --json").ok().prints("[]\n")

	// One that is in a cache already is damage like any other.
	s.sh("cachier verify --dir bad").exits(1)
	s.sh("cachier run --dir bad --remote ''" + call).exits(0).warns(1).prints("text\n")
	s.runs(2)

	// The run that follows a refusal repairs the remote.
	s.sh("cachier run" + call).exits(0).warns(1).prints("text\n")
	s.sh("cachier run --dir third" + call).ok().prints("text\n")
	s.runs(3)
}

package trace

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"os"
	"path"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
)

// LoaderCache is where the loader finds libraries by name. Installing any library rewrites it, so it counts by the
// names that the loader looked up.
const LoaderCache = "/etc/ld.so.cache"

// ObserveLibrary says that the loader looked up a library, whose name is the observation's.
const ObserveLibrary ObservationKind = "library"

var libraryObserver = observer{
	measure: func(t *Tree, name string) string {
		info, _ := t.look(LoaderCache)
		return LibraryLookup(name, info).Value
	},
	explain: func(o Observation) string { return LoaderCache + " has another answer for " + QuoteIfOdd(o.Name) },
}

// LibraryLookup returns the observation of what the loader's cache, which is in the given state, says of a library.
func LibraryLookup(name string, state fsys.Info) Observation {
	known := lastLibraries.Load()
	if known == nil || known.stamp != state.Stamp || !known.settled {
		content, _ := os.ReadFile(LoaderCache)
		known = parseLibraries(content)
		known.stamp, known.settled = state.Stamp, state.Settled(time.Now())
		lastLibraries.Store(known)
	}
	answer, asked := known.answers.Load(name)
	if !asked {
		answer = cmp.Or(known.unreadable, string(known.entriesFor(name)), "none")
		known.answers.Store(name, answer)
	}
	return Observation{ObserveLibrary, name, answer.(string)}
}

// libraries is the content of the loader's cache.
type libraries struct {
	stamp   fsys.Stamp
	settled bool
	// table is the cache from its header on, and byName has the offsets of the entries for each name.
	table  []byte
	byName map[string][]int
	// unreadable is the digest of a cache whose format is unknown. It stands for every answer.
	unreadable string
	answers    sync.Map // from a name to the value of its observation
}

// lastLibraries spares each step of a build from reading the cache again.
var lastLibraries atomic.Pointer[libraries]

// The layout of glibc's cache. An entry has flags, the offsets of a name and of a path, and from capabilitiesAt on what the
// library needs of the system. Before glibc 2.32 a table in an older format came first.
const (
	loaderMagic                       = "glibc-ld.so.cache1.1"
	loaderHeaderSize, loaderEntrySize = 48, 24
	nameAt, pathAt, capabilitiesAt    = 4, 8, 12
)

func parseLibraries(content []byte) *libraries {
	start := bytes.Index(content, []byte(loaderMagic))
	l := &libraries{table: content[max(start, 0):], byName: map[string][]int{}}
	if start < 0 || len(l.table) < loaderHeaderSize {
		return &libraries{unreadable: digest.Of(content).String()}
	}
	count := int(binary.NativeEndian.Uint32(l.table[len(loaderMagic):]))
	for at := loaderHeaderSize; count > 0 && at+loaderEntrySize <= len(l.table); at, count = at+loaderEntrySize, count-1 {
		// The trace shows the file that the loader opened, which nearly always has the name that it looked up.
		name, file := l.text(at+nameAt), path.Base(l.text(at+pathAt))
		l.byName[name] = append(l.byName[name], at)
		if file != name {
			l.byName[file] = append(l.byName[file], at)
		}
	}
	return l
}

// text returns the string whose offset is stored at the offset at.
func (l *libraries) text(at int) string {
	offset := min(int(binary.NativeEndian.Uint32(l.table[at:])), len(l.table))
	text, _, _ := bytes.Cut(l.table[offset:], []byte{0})
	return string(text)
}

func (l *libraries) entriesFor(name string) (entries []byte) {
	for _, at := range l.byName[name] {
		flags, needs := l.table[at:at+nameAt], l.table[at+capabilitiesAt:at+loaderEntrySize]
		entries = fmt.Appendf(entries, "%s %x %x;", l.text(at+pathAt), bytes.TrimRight(flags, "\x00"), bytes.TrimRight(needs, "\x00"))
	}
	return entries
}

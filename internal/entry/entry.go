// Package entry is what cachier keeps of one run, in the one form that the
// index, exports and remotes share.
package entry

import (
	"io/fs"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
)

// Entry is the result of a call.
type Entry struct {
	Format Format
	Key    digest.Key
	// Base is the key of the call that leads to the entry, if that leads to
	// several: the entry is traced, or stays in its checkout.
	Base digest.Key
	// Family is shared by calls with the same arguments and directory. A miss
	// is explained by the family's latest entry.
	Family digest.Digest

	Stored   time.Time
	Touched  time.Time // when freshness was last restarted; zero if never
	Duration time.Duration
	Freshness
	Labels

	Exit int
	// IgnoresStdin marks a run that was offered a live stdin and took nothing.
	IgnoresStdin bool
	// StdinOffset is where the command left a file on its stdin.
	StdinOffset int64
	Streams     Streams
	Outputs     []Output

	// Trace holds a traced run's observations and outputs, and TraceBlobs the
	// blobs that it names.
	Trace      []byte
	TraceBlobs []Blob

	Checkout Checkout
}

// Format is the version of an entry's record, less one.
type Format uint8

const (
	// Format1 has no Checkout, Removed, ModeKept or Found, and keeps the content of untouched files.
	Format1 Format = iota
	Format2
	// Format3 has a trace of version 3, which earlier releases can't read.
	Format3
)

// Checkout ties a result to the root whose path it holds. It is zero for any other result.
type Checkout struct {
	Root string
	// NamedIn is a file or stream that holds the path.
	NamedIn string
}

// Key returns the key of an entry that would otherwise have the shared one.
func (c Checkout) Key(shared digest.Key) digest.Key {
	if c.Root == "" {
		return shared
	}
	return digest.Key(digest.OfString("cachier checkout " + shared.String() + c.Root))
}

// Never is the StaleAfter or MaxAge of an entry that has none.
const Never time.Duration = -1

// Freshness is how long the caller that stored an entry wanted it kept.
type Freshness struct {
	StaleAfter time.Duration
	MaxAge     time.Duration
	NextTime   bool
}

// Labels describe an entry to people. They are not in the key.
type Labels struct {
	Name    string
	Tags    []string
	Profile string
	Command []string
	Dir     string
}

// Blob is a file of the content store.
type Blob struct {
	Digest digest.Digest
	Size   int64
}

// Streams is stdout and stderr, as records in their order of arrival.
type Streams struct {
	Stdout, Stderr int64  // bytes of each
	Inline         []byte // the records, if they are few
	Blob           Blob   // otherwise
}

// InBlob reports whether the records are in the content store.
func (s Streams) InBlob() bool { return s.Blob.Size > 0 }

// Output is what one declared output held. Parents come before their children.
type Output struct {
	Pattern string
	Files   []File
	// Removed has the paths, as a File has them, that a run in place removed.
	Removed []string
}

// Kind is the type of a stored file.
type Kind uint8

// The values are part of the format.
const (
	Regular Kind = iota + 1
	Directory
	Symlink
)

// File is a file, directory or link of an output.
type File struct {
	// Path is below the fixed part of the pattern, with slashes. It is empty
	// for the declared path itself. Only the call says where that lies.
	Path   string
	Kind   Kind
	Mode   fs.FileMode // permission bits alone
	Blob   Blob        // of a regular file
	Target string      // of a link
	// Untouched marks a file that was there before the run, which left it alone.
	// It is a condition of the entry, and no part of its result.
	Untouched bool
	// ModeKept marks a directory that was there before the run, with this mode.
	ModeKept bool
	// Found is what the run found here, if the command may have worked on that.
	Found *Blob
}

// Fresh returns the time from which the entry's age counts.
func (e *Entry) Fresh() time.Time {
	if e.Touched.IsZero() {
		return e.Stored
	}
	return e.Touched
}

// Blobs returns each blob that the entry names, once.
func (e *Entry) Blobs() []Blob {
	var blobs []Blob
	seen := map[Blob]bool{}
	e.eachBlob(func(b Blob) {
		if !seen[b] {
			seen[b] = true
			blobs = append(blobs, b)
		}
	})
	return blobs
}

// Size returns the bytes that a hit delivers: streams plus outputs.
func (e *Entry) Size() int64 {
	size := e.Streams.Stdout + e.Streams.Stderr - e.Streams.Blob.Size
	e.eachBlob(func(b Blob) { size += b.Size })
	return size
}

func (e *Entry) eachBlob(visit func(Blob)) {
	if e.Streams.InBlob() {
		visit(e.Streams.Blob)
	}
	for _, output := range e.Outputs {
		for i := range output.Files {
			if f := &output.Files[i]; f.Kind == Regular && (!f.Untouched || e.Format == Format1) {
				visit(f.Blob)
			}
		}
	}
	for _, b := range e.TraceBlobs {
		visit(b)
	}
}

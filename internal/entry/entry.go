// Package entry defines what cachier keeps of one run, in the single form that the index, exports and remotes share.
//
// An Entry describes a result, and names its content by blobs, which are stored apart. Seal encodes an entry as a
// Sealed, and Open decodes it again. Open checks every limit and path, because the bytes may come from an untrusted
// source. The record holds the digest of everything else, so one signature of the record covers the whole result.
package entry

import (
	"io/fs"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
)

// Entry is the result of a call: the command's exit code, streams and output files, with the times and labels by which
// the result is expired and listed. A call with declared outputs has them in Outputs. A traced run has the files that
// it wrote in Trace, which this package doesn't decode.
type Entry struct {
	Format Format
	Key    digest.Key
	// Base is zero if Key is the call's own key. A traced entry, or one that is tied to its checkout, has a key of its
	// own, because a call can have several such entries. Base is then the call's key.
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

	// Trace is the encoded trace.Set of a traced run, and TraceBlobs has the blobs that the set names.
	Trace      []byte
	TraceBlobs []Blob

	Checkout Checkout
	// Interpreters is the digest of the programs that interpreted the call's script. It is zero for any other call.
	Interpreters digest.Digest
	// Proof is nil unless the entry is of a step that needs one.
	Proof *Proof
}

// Format is the version of an entry's record, less one.
type Format uint8

const (
	// Format1 has no Checkout, Removed, ModeKept or Found, and keeps the content of untouched files.
	Format1 Format = iota
	Format2
	// Format3 has a Proof, Interpreters, a Checkout's Home and a trace of version 3.
	Format3
)

// Checkout ties an entry to one root, one home or both, because the result contains their paths. It is zero for any
// other entry.
type Checkout struct {
	Root string
	// Home is set only for a traced entry.
	Home string
	// NamedIn is a file or stream that holds such a path.
	NamedIn string
}

// Key returns the key of an entry that is tied to the checkout, given the key that it would have if all checkouts
// shared it. For a zero Checkout, that is shared itself.
func (c Checkout) Key(shared digest.Key) digest.Key {
	switch {
	case c.Home != "":
		return digest.Key(digest.OfString("cachier home " + shared.String() + c.Root + "\x00" + c.Home))
	case c.Root == "":
		return shared
	}
	return digest.Key(digest.OfString("cachier checkout " + shared.String() + c.Root))
}

// Never is the StaleAfter or MaxAge of an entry that has no such limit.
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
	Inline         []byte // the records, if they are small enough to keep in the entry
	Blob           Blob   // the records, if they are not inline
}

// InBlob reports whether the records are in the content store.
func (s Streams) InBlob() bool { return s.Blob.Size > 0 }

// Output is what one declared output held. Parents come before their children.
type Output struct {
	Pattern string
	Files   []File
	// Removed has the paths that the run removed from an output that is an input too. They are spelled as File.Path is.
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
	// Path is relative to the fixed part of the output's pattern, and has slashes. It is empty for the declared path
	// itself. The entry doesn't say where the fixed part is: the call that replays it does.
	Path   string
	Kind   Kind
	Mode   fs.FileMode // permission bits alone
	Blob   Blob        // of a regular file
	Target string      // of a link
	// Untouched marks a file that was there before the run, and that the run left alone. The entry holds only while the
	// file is the same, and a hit doesn't restore it.
	Untouched bool
	// ModeKept marks a directory that was there before the run, with this mode.
	ModeKept bool
	// Found is the content that the run found at this path, if the command may have worked on it in place. No blob is
	// stored for it.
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

// OwnKey returns the key under which e is stored. plain is the call's key or, for a traced run, the key of its trace.
func (e *Entry) OwnKey(plain digest.Key) digest.Key {
	if e.Interpreters != (digest.Digest{}) {
		plain = digest.Key(digest.OfString("cachier interpreters " + plain.String() + e.Interpreters.String()))
	}
	return e.Checkout.Key(e.Proof.Key(plain))
}

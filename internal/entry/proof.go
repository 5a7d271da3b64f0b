package entry

import (
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Proof is what the runs of a step have shown of whether it is repeatable. Only the step of a program that cachier doesn't
// know has one. The package proof has the rules.
type Proof struct {
	// Proven says that two builds agreed on the result. Until then the entry is only a record: it has the
	// run's observations and the digests of its result, but none of the result's bytes, and no call can hit it.
	Proven bool
	// Result is the digest of the files, the streams and the exit code.
	Result digest.Digest
	// Stdout and Stderr are the digests of each stream alone.
	Stdout, Stderr digest.Digest
	// Build identifies the build in which the run took place.
	Build uint64
	// Circumstances has the one value that all the agreeing runs had of each circumstance. It is empty where they had several.
	Circumstances Circumstances
	// Redirected is set if the run changed no file, so its only result was what it wrote to a file that a driver had opened.
	Redirected Redirected
}

// Circumstance is something that a program can find out without opening a file.
type Circumstance int

// The circumstances, in their stored order. A program may go by the date in UTC or in its time zone, so each has its own.
const (
	UTCMonth Circumstance = iota
	LocalMonth
	UTCDay
	LocalDay
	Host
	User
	Home
	CheckoutPath
	circumstanceCount
)

// Circumstances has a value for each Circumstance.
type Circumstances [circumstanceCount]string

// Redirected is a set of the output streams that go to an empty file which a driver opened for a step.
type Redirected uint8

// The streams.
const (
	StdoutRedirected Redirected = 1 << iota
	StderrRedirected
)

// IsRecord reports whether e is only the record of a run that is not proven.
func (e *Entry) IsRecord() bool { return e.Proof != nil && !e.Proof.Proven }

// Key returns the key of an entry that would have the given key if it needed no proof. Runs that saw the same but gave
// different results get different keys. So do a record and the entry that it becomes, so that no record ever replaces an entry.
func (p *Proof) Key(observed digest.Key) digest.Key {
	if p == nil {
		return observed
	}
	var w wire.Writer
	w.Text("cachier proof")
	w.Digest(observed)
	w.Digest(p.Result)
	w.Bool(p.Proven)
	return digest.Key(digest.Of(w.Buf))
}

func encodeProof(w *wire.Writer, p *Proof) {
	w.Bool(p != nil)
	if p == nil {
		return
	}
	w.Bool(p.Proven)
	w.Digest(p.Result)
	w.Digest(p.Stdout)
	w.Digest(p.Stderr)
	w.Uint(p.Build)
	for _, value := range p.Circumstances {
		w.Text(value)
	}
	w.Uint(uint64(p.Redirected))
}

func decodeProof(r *wire.Reader) *Proof {
	if !r.Bool() {
		return nil
	}
	p := &Proof{Proven: r.Bool(), Result: r.Digest(), Stdout: r.Digest(), Stderr: r.Digest(), Build: r.Uint()}
	for i := range p.Circumstances {
		p.Circumstances[i] = r.Text()
	}
	p.Redirected = Redirected(r.Uint())
	return p
}

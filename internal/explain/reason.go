// Package explain has the reasons for a miss, and words them for people.
//
// Unfit says why an entry that the call's key has led to can't answer it, and Undeliverable why an entry could not be
// replayed. A lookup keeps what it learns in a Miss. Only when the miss is final does an Explainer compare the call with
// the nearest entries, which takes time that a hit must not pay.
package explain

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/outputs"
	"github.com/cachier-cli/cachier/internal/proof"
	"github.com/cachier-cli/cachier/keying"
)

// Kind is a kind of cause of a miss. The values are in the JSON of status.
type Kind string

// The kinds. A difference in any other part of the key has that part's kind:
// env, executable, arguments, key, directory, output, flag, scope, key-cmd or platform.
const (
	FileChanged  Kind = "file-changed"
	FileAdded    Kind = "file-added"
	FileRemoved  Kind = "file-removed"
	Age          Kind = "age"
	Exit         Kind = "exit-code"
	Stdin        Kind = "stdin"
	OutputEdited Kind = "output-edited"
	Checkout     Kind = "other-checkout"
	Format       Kind = "old-format"
	Damage       Kind = "damage"
	Fault        Kind = "fault"
	Setting      Kind = "setting"
	NoEntry      Kind = "no-entry"
	NotStored    Kind = "not-stored"
	Removed      Kind = "entry-removed"
	Remote       Kind = "remote"
	Unproven     Kind = "unproven"
	Machine      Kind = "machine"
	Uncacheable  Kind = "uncacheable"
)

// Reason is one cause of a miss. It never holds a variable's value.
type Reason struct {
	Kind Kind
	// Name is the file, variable or flag, if there is one.
	Name string
	// Text is a whole clause, for people.
	Text string

	// Damaged is the key of the entry, if Kind is Damage.
	Damaged digest.Key
	// OnlyStale says that the entry is sound, so --next-time may use it.
	OnlyStale bool
}

// Unfit says why an entry can't answer the call, or is stale. It returns nil for an entry that may be replayed.
func Unfit(k *call.Keyed, e *entry.Entry) *Reason {
	switch c, foreign := e.Checkout, k.ForeignPath(e.Checkout); {
	case foreign != "" && foreign == c.Root:
		return &Reason{Kind: Checkout, Name: c.NamedIn, Text: fmt.Sprintf("the entry stays in its checkout, since %q holds the path %s", c.NamedIn, foreign)}
	case foreign != "":
		return &Reason{Kind: Checkout, Name: c.NamedIn, Text: fmt.Sprintf("the entry stays with its home, since %q holds the path %s", c.NamedIn, foreign)}
	case e.Format == entry.Format1 && k.Snapshot != nil && k.Snapshot.Widened:
		return &Reason{Kind: Format, Text: "an earlier release stored the entry, when one of the call's patterns could match fewer files"}
	case e.Interpreters != k.Interpreters:
		return new(otherInterpreter(e))
	case !k.HasArgumentsOf(e):
		return &Reason{Kind: Kind(keying.Arguments.String()), Text: "the stored run had an argument that --ignore-arg left out, and that counts for this call"}
	case !k.Options.CacheExit.Contains(e.Exit):
		return &Reason{Kind: Exit, Name: fmt.Sprint(e.Exit), Text: fmt.Sprintf("the entry's exit code %d is not in --cache-exit", e.Exit)}
	case k.Stdin.Live() && !e.IgnoresStdin:
		return &Reason{Kind: Stdin, Text: "standard input is live, and the command is not known to ignore it"}
	}
	if text := lacksProof(k, e); text != "" {
		return &Reason{Kind: Unproven, Text: text}
	}
	if old := cache.Expired(e.Fresh(), k.Freshness(e.Freshness)); old != nil {
		return &Reason{Kind: Age, Name: old.Limit, Text: old.Text, OnlyStale: old.OnlyStale}
	}
	return nil
}

func otherInterpreter(e *entry.Entry) Reason {
	if e.Interpreters == (digest.Digest{}) {
		return Reason{Kind: Format, Text: "an earlier release stored the entry, which doesn't say what interpreted the script"}
	}
	return Reason{Kind: Kind(keying.Executable.String()), Text: "the script's interpreter differs"}
}

// lacksProof says why an entry's proof doesn't cover the call, or why the call needs one that the entry lacks.
func lacksProof(k *call.Keyed, e *entry.Entry) string {
	switch p := e.Proof; {
	case p == nil && k.Step.NeedsProof(), e.IsRecord():
		return "it is not proven yet"
	case p == nil:
		return ""
	case k.Step != nil && p.Redirected&^k.Step.Redirected != 0:
		return "it is proven only with its output in a new file"
	}
	if c, uncovered := proof.Uncovered(e.Proof, k.Circumstances()); uncovered {
		return "it is not proven " + proof.Phrase(c) + " yet"
	}
	return ""
}

// Undeliverable turns the error of reading or restoring an entry into the reason for a miss.
func Undeliverable(k *call.Keyed, c *cache.Cache, e *entry.Entry, err error) *Reason {
	if conflict, ok := errors.AsType[*artifacts.ConflictError](err); ok {
		name := k.Place.Name(conflict.Path)
		return &Reason{Kind: OutputEdited, Name: name, Text: fmt.Sprintf("output %q %v", name, conflict.Cause)}
	}
	if old, ok := errors.AsType[outputs.MayNameCheckoutError](err); ok {
		return &Reason{Kind: Format, Name: old.File, Text: old.Error()}
	}
	damage, isDamage := errors.AsType[*artifacts.DamageError](err)
	switch {
	case errors.Is(err, artifacts.ErrMalformed):
		return &Reason{Kind: Damage, Text: err.Error(), Damaged: e.Key}
	case !isDamage:
		return &Reason{Kind: Fault, Text: fmt.Sprintf("can't restore the outputs: %v", err)}
	case c.Replaced(e):
		return &Reason{Kind: NoEntry, Text: "the entry was removed while it was being read"}
	}
	return &Reason{Kind: Damage, Name: damage.Path, Text: damage.Error(), Damaged: e.Key}
}

// Summarise fits reasons on a line of the log.
func Summarise(reasons []Reason) string {
	const most = 3
	var texts []string
	for _, r := range reasons[:min(len(reasons), most)] {
		texts = append(texts, r.Text)
	}
	if len(reasons) > most {
		texts = append(texts, fmt.Sprintf("and %d more", len(reasons)-most))
	}
	return strings.Join(texts, "; ")
}

package explain

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/keying"
	"github.com/cachier-cli/cachier/store"
)

// relatives returns the latest entry of the call's command, or else of its name. A thorough explainer gets more of them.
func (x Explainer) relatives() (relatives []store.Item) {
	most := 1
	if x.Thorough {
		most = 16
	}
	keys, _ := x.Cache.Index.Relatives(x.Call.Snapshot.Family, x.Call.Name(), most)
	for _, key := range keys {
		if item, err := x.Cache.Index.Whole(key); err == nil {
			relatives = append(relatives, item)
		}
	}
	return relatives
}

// compareWithNearest says how a call differs from the entry that is most like it.
func (x Explainer) compareWithNearest(others []store.Item) (nearest []Reason) {
	least := 0
	for _, other := range others {
		differences, _ := x.Call.Snapshot.Diff(other.Sealed.Parts)
		reasons := x.describe(differences, other.Entry)
		if len(differences) == 0 && other.Interpreters != x.Call.Interpreters {
			reasons = []Reason{otherInterpreter(other.Entry)}
		}
		far := len(differences) + argumentsApart(x.Call.Args, other.Command)
		if slices.ContainsFunc(differences, isFlag("--trace")) {
			far += math.MaxInt / 2 // only an entry of the call's own kind can say what has changed
		}
		if len(reasons) > 0 && (nearest == nil || far < least) {
			nearest, least = reasons, far
		}
	}
	return nearest
}

func isFlag(name string) func(keying.Difference) bool {
	return func(d keying.Difference) bool { return d.Kind == keying.Flag && d.Name == name }
}

// describe words the differences between a call and an entry. One that explains the others stands alone.
func (x Explainer) describe(differences []keying.Difference, other *entry.Entry) (reasons []Reason) {
	var undeclared []string
	for _, d := range differences {
		switch {
		case d.Kind == keying.Arguments:
			return describeArguments(x.Call.Args, other)
		case d.Kind == keying.Directory, isFlag("--trace")(d), isFlag("--pure-env")(d) && x.Call.Options.Trace:
			return []Reason{x.reasonFor(d)}
		case d.Kind == keying.Input && d.Change == keying.Removed && x.exists(d.Name):
			undeclared = append(undeclared, d.Name)
		default:
			reasons = append(reasons, x.reasonFor(d))
		}
	}
	if len(undeclared) > 0 {
		text := fmt.Sprintf("%q is no longer an input", undeclared[0])
		if len(undeclared) > 1 {
			text = fmt.Sprintf("%q and %d more are no longer inputs", undeclared[0], len(undeclared)-1)
		}
		reasons = append(reasons, Reason{Kind: Kind(keying.Input.String()), Name: undeclared[0], Text: text})
	}
	return reasons
}

func (x Explainer) exists(name string) bool {
	_, err := fsys.Lstat(x.Call.Place.Path(name))
	return err == nil
}

func (x Explainer) reasonFor(d keying.Difference) Reason {
	r := Reason{Kind: Kind(d.Kind.String()), Name: d.Name, Text: fmt.Sprintf("%s %q was %s", d.Kind, d.Name, d.Change)}
	given := map[keying.Change]string{keying.Added: "is new", keying.Removed: "is no longer given", keying.Changed: "differs"}[d.Change]
	switch d.Kind {
	case keying.Input:
		r.Kind = Kind("file-" + d.Change)
	case keying.Env:
		r.Text = fmt.Sprintf("variable %s was %s", d.Name, d.Change)
		if _, set := x.Call.Env.Lookup(d.Name); set && d.Change == keying.Removed {
			r.Text = fmt.Sprintf("variable %s no longer counts", d.Name)
		}
	case keying.Output, keying.Flag, keying.Scope:
		r.Text = fmt.Sprintf("%s %q %s", d.Kind, d.Name, given)
		if d.Name == "--trace" && d.Change == keying.Changed {
			r.Text = "the entry was traced by another version of cachier"
		}
	case keying.KeyCmd:
		r.Text = fmt.Sprintf("--key-cmd %q %s", d.Name, given)
		if d.Change == keying.Changed {
			r.Text = "the output of " + r.Text
		}
	case keying.Executable:
		if d.Change != keying.Changed {
			r.Text = fmt.Sprintf("executable %q %s", d.Name, map[keying.Change]string{keying.Added: "is used now", keying.Removed: "is no longer used"}[d.Change])
		}
	case keying.GivenKey:
		r.Text = "--key differs"
	case keying.Directory:
		r.Text = "the working directory differs"
	case keying.Stdin:
		r.Text = "standard input differs"
	case keying.Platform:
		r.Text = "the system or architecture differs"
	default:
	}
	return r
}

// unshared returns what is left of two command lines without the start and the end that they share.
func unshared(a, b []string) (start int, ofA, ofB []string) {
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		start, a, b = start+1, a[1:], b[1:]
	}
	for len(a) > 0 && len(b) > 0 && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return start, a, b
}

func argumentsApart(a, b []string) int {
	_, a, b = unshared(a, b)
	return max(len(a), len(b))
}

func describeArguments(args []string, other *entry.Entry) []Reason {
	const longest = 80
	quote := func(words []string) string {
		text := []rune(strings.Join(words, " "))
		if len(text) > longest {
			text = slices.Concat(text[:longest], []rune("..."))
		}
		return fmt.Sprintf("%q", string(text))
	}
	start, ours, theirs := unshared(args, other.Command)
	key := other.Key.Short()
	var text string
	switch {
	case len(ours)+len(theirs) == 0:
		text = fmt.Sprintf("the arguments are those of %s, but others of them count", key)
	case len(theirs) == 0:
		text = fmt.Sprintf("the arguments have %s, which those of %s lack", quote(ours), key)
	case len(ours) == 0:
		text = fmt.Sprintf("the arguments lack %s, which those of %s have", quote(theirs), key)
	default:
		text = fmt.Sprintf("from argument %d the command has %s, where %s has %s", start, quote(ours), key, quote(theirs))
	}
	return []Reason{{Kind: Kind(keying.Arguments.String()), Text: text}}
}

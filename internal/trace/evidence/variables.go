package evidence

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/wire"
)

// maxNames bounds the length of a decoded list, which may come from an untrusted source.
const maxNames = 1 << 20

// Match is how a Mention's text picks variables.
type Match uint8

// The values are stored.
const (
	MatchName     Match = iota // the variable whose name is the text
	MatchPacked                // variables whose names begin the text, since a binary may pack strings with no separator
	MatchPrefix                // variables whose names begin with the text; all variables if the text is empty
	MatchOrdinary              // the variables that count for any program that is not listed
)

// Mention is evidence that a run could have used some incidental variables, set or not.
type Mention struct {
	Text  string
	Match Match
	// OnlySet says that the values don't matter, but only whether each variable is unset, empty or not empty.
	OnlySet bool
	// Why is a clause, such as "Makefile names it".
	Why string
}

// covers reports whether the mention applies to the variable of this name.
func (m *Mention) covers(name string) bool {
	switch m.Match {
	case MatchPacked:
		return strings.HasPrefix(m.Text, name)
	case MatchPrefix:
		return strings.HasPrefix(name, m.Text)
	case MatchOrdinary:
		return isOrdinary(name)
	default:
		return name == m.Text
	}
}

// Value is a variable's name, with a digest of its value. The value itself is never stored.
type Value struct {
	Name   string
	Digest digest.Digest // salted
}

// Variables is what a run could have learnt from the incidental variables. It holds for a later call if the variables
// that Mentions cover give the same Values there. So a mentioned variable that was unset must still be unset.
type Variables struct {
	Mentions []Mention
	Values   []Value // of the mentioned variables that were set, sorted by name
	// Salt goes into each value's digest. It is derived from the call and its files, and is not random, because the
	// same run must get the same key.
	Salt digest.Digest
}

// mention returns a mention that covers the variable, or nil. It prefers a mention for which the value matters.
func (v *Variables) mention(name string) (found *Mention) {
	for i := range v.Mentions {
		if m := &v.Mentions[i]; m.covers(name) {
			found = m
			if !m.OnlySet {
				break
			}
		}
	}
	return found
}

// valuesIn returns the Values of the mentioned variables that are set in env, sorted by name.
func (v *Variables) valuesIn(env Environment) (values []Value) {
	if len(v.Mentions) == 0 {
		return nil
	}
	for _, variable := range env.conditional() {
		name, value, _ := strings.Cut(variable, "=")
		m := v.mention(name)
		if m == nil {
			continue
		}
		if m.OnlySet && value != "" {
			variable = name
		}
		values = append(values, Value{name, digest.Of(slices.Concat(v.Salt[:], []byte(env.Counted(variable))))})
	}
	slices.SortStableFunc(values, func(a, b Value) int { return cmp.Compare(a.Name, b.Name) })
	return values
}

// Changes yields each variable in env that is not as the run had it, with a clause that says how and why that counts.
func (v *Variables) Changes(env Environment) iter.Seq2[string, string] {
	return func(yield func(name, how string) bool) {
		for then, now := v.Values, v.valuesIn(env); len(then)+len(now) > 0; {
			var name, how string
			switch {
			case len(then) == 0 || len(now) > 0 && now[0].Name < then[0].Name:
				name, how, now = now[0].Name, "is now set", now[1:]
			case len(now) == 0 || then[0].Name < now[0].Name:
				name, how, then = then[0].Name, "is no longer set", then[1:]
			case now[0] != then[0]:
				name, how, now, then = now[0].Name, "was changed", now[1:], then[1:]
			default:
				now, then = now[1:], then[1:]
				continue
			}
			if m := v.mention(name); m != nil {
				how += ", and counts because " + m.Why
			}
			if !yield(name, how) {
				return
			}
		}
	}
}

// Encode writes the variables for Decode.
func (v *Variables) Encode(w *wire.Writer) { v.encode(w, true) }

// EncodeForKey is like Encode, but leaves out the reasons, which may name scratch files.
func (v *Variables) EncodeForKey(w *wire.Writer) { v.encode(w, false) }

func (v *Variables) encode(w *wire.Writer, reasons bool) {
	encodeMentions(w, v.Mentions, reasons)
	w.Count(len(v.Values))
	for _, value := range v.Values {
		w.Text(value.Name)
		w.Digest(value.Digest)
	}
	w.Digest(v.Salt)
}

// Decode reads what Encode wrote.
func (v *Variables) Decode(r *wire.Reader) {
	v.Mentions = decodeMentions(r)
	for range r.Count(maxNames, digest.Size) {
		v.Values = append(v.Values, Value{r.Text(), r.Digest()})
	}
	v.Salt = r.Digest()
}

// encodeMentions writes mentions for decodeMentions. A reason is written only if it differs from the one before.
func encodeMentions(w *wire.Writer, mentions []Mention, reasons bool) {
	w.Count(len(mentions))
	for i, m := range mentions {
		w.Text(m.Text)
		w.Uint(uint64(m.Match))
		w.Bool(m.OnlySet)
		own := reasons && (i == 0 || m.Why != mentions[i-1].Why)
		w.Bool(own)
		if own {
			w.Text(m.Why)
		}
	}
}

func decodeMentions(r *wire.Reader) (mentions []Mention) {
	why := ""
	for range r.Count(maxNames, 4) {
		text, match, onlySet := r.Text(), r.Uint(), r.Bool()
		if match > uint64(MatchOrdinary) {
			r.Fail()
		}
		if r.Bool() {
			why = r.Text()
		}
		mentions = append(mentions, Mention{text, Match(match), onlySet, why})
	}
	return mentions
}

package keying

// Change is how a part differs between an earlier call and this one.
type Change string

// The changes.
const (
	Added   Change = "added"
	Removed Change = "removed"
	Changed Change = "changed"
)

// Difference is a part that two calls don't share.
type Difference struct {
	Kind   Kind
	Name   string
	Change Change
}

// Diff returns the parts in which this call differs from an earlier call. stored is what Parts
// returned for the earlier call. An error means that stored is malformed.
func (s *Snapshot) Diff(stored []byte) ([]Difference, error) {
	old, entrySalt, err := readParts(stored)
	if err != nil {
		return nil, err
	}
	return diff(old, s.parts(), func(was, is *Part) bool { return was.Detail == is.Detail && was.Digest == entrySalt.apply(is) }), nil
}

// diff returns the differences between two sorted lists of parts. same compares two parts that have
// the same kind and name.
func diff(old, now []Part, same func(was, is *Part) bool) []Difference {
	var found []Difference
	note := func(p *Part, change Change) {
		// The part that marks an optional input as absent is not reported, because the
		// file that appeared or disappeared is reported already.
		if p.Detail != detailAbsent || change == Changed {
			found = append(found, Difference{Kind: p.Kind, Name: p.Name, Change: change})
		}
	}
	for len(old) > 0 || len(now) > 0 {
		switch {
		case len(now) == 0 || len(old) > 0 && compareParts(&old[0], &now[0]) < 0:
			note(&old[0], Removed)
			old = old[1:]
		case len(old) == 0 || compareParts(&old[0], &now[0]) > 0:
			note(&now[0], Added)
			now = now[1:]
		default:
			was, is := &old[0], &now[0]
			switch {
			case same(was, is):
			case was.Detail == detailAbsent:
				note(is, Added)
			case is.Detail == detailAbsent:
				note(was, Removed)
			default:
				note(is, Changed)
			}
			old, now = old[1:], now[1:]
		}
	}
	return found
}

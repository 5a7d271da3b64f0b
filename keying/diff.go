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

// Diff says how this call differs from the one whose parts were stored.
func (s *Snapshot) Diff(stored []byte) ([]Difference, error) {
	old, with, err := readParts(stored)
	if err != nil {
		return nil, err
	}
	return diff(old, s.parts(), func(was, is *Part) bool { return was.Detail == is.Detail && was.Digest == with.apply(is) }), nil
}

// diff walks two arranged lists side by side.
func diff(old, now []Part, same func(was, is *Part) bool) []Difference {
	var found []Difference
	note := func(p *Part, change Change) {
		// An optional input's absence is told by the file that came or went.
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
			switch was, is := &old[0], &now[0]; {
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

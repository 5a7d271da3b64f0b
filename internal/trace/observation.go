package trace

import (
	"cmp"
	"slices"

	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Observation is a fact that a run relied on, and that no file holds. A set holds only while each of its observations
// has the same value.
//
// To add a kind, write its observer in a file of its own, and add a line to the table in observerOf.
type Observation struct {
	Kind ObservationKind
	// Name tells apart the observations of one kind. It may be empty.
	Name  string
	Value string
}

// ObservationKind names a kind of Observation. It is stored.
type ObservationKind string

// observer is all that is known of one kind of observation.
type observer struct {
	// notice returns the names of the observations that a run depends on because of an event. It is nil for a kind that
	// the recorder notes by itself.
	notice func(Event) []string
	// measure returns an observation's value on the machine as it is now.
	measure func(t *Tree, name string) string
	// explain returns the reason for a miss, given a recorded observation whose value is different now.
	explain func(o Observation) string
	// liftedBy, if it is set, returns the variable that the user can ignore to make an observation not count.
	liftedBy func(name string) string
}

var observerOf = map[ObservationKind]observer{
	ObserveRoot:    placeObserver(places.Root, "where the entry was made"),
	ObserveHome:    placeObserver(places.Home, "the home of the entry's run"),
	ObserveLookup:  lookupObserver((*Tree).firstProgram),
	ObserveMatches: lookupObserver((*Tree).Matches),
	ObserveLibrary: libraryObserver,
	ObserveStreams: streamsObserver,
	ObserveWidth:   widthObserver,
	ObserveMachine: machineObserver,
	ObserveIgnored: ignoredObserver,
}

// Event is something that a traced program does: it starts, or it opens a file that is left out of the trace.
type Event struct {
	Program *tools.Program
	// Opened is the absolute path of the file, or empty if the program has just started.
	Opened string
}

// Notice returns the observations that a run depends on because of an event, without their values.
func Notice(e Event) (found []Observation) {
	for kind, o := range observerOf {
		if o.notice != nil {
			for _, name := range o.notice(e) {
				found = append(found, Observation{Kind: kind, Name: name})
			}
		}
	}
	return found
}

// Measure returns the observations sorted, and each only once. Those that have no value yet get the present one.
func (t *Tree) Measure(observations []Observation) []Observation {
	measured := slices.Clone(observations)
	for i, o := range measured {
		if variable, lifted := t.lifts(o); lifted {
			measured[i] = Observation{Kind: ObserveIgnored, Name: variable}
		}
	}
	slices.SortFunc(measured, func(a, b Observation) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name))
	})
	measured = slices.Compact(measured)
	for i, o := range measured {
		if o.Value == "" {
			measured[i].Value = observerOf[o.Kind].measure(t, o.Name)
		}
	}
	return measured
}

// lifts reports whether the call ignores the variable that stands for an observation.
func (t *Tree) lifts(o Observation) (variable string, lifted bool) {
	if liftedBy := observerOf[o.Kind].liftedBy; liftedBy != nil {
		variable = liftedBy(o.Name)
	}
	return variable, variable != "" && t.Env.Ignores(variable)
}

// observations reports each observation that has another value now, or is of an unknown kind.
func (c *checker) observations(observations []Observation) {
	for _, o := range observations {
		_, lifted := c.lifts(o)
		switch observer, known := observerOf[o.Kind]; {
		case c.stopped, lifted:
		case !known:
			c.report(Difference{Change: Outdated, How: "the entry depends on something that only a later version of cachier can check"})
		case observer.measure(c.Tree, o.Name) != o.Value:
			c.report(Difference{Change: Observed, Path: cmp.Or(o.Name, string(o.Kind)), How: observer.explain(o)})
		}
	}
}

func encodeObservations(w *wire.Writer, observations []Observation) {
	w.Count(len(observations))
	for _, o := range observations {
		w.Text(string(o.Kind))
		w.Text(o.Name)
		w.Text(o.Value)
	}
}

func decodeObservations(r *wire.Reader) (observations []Observation) {
	for range r.Count(MaxPaths, 3) {
		observations = append(observations, Observation{ObservationKind(r.Text()), r.Text(), r.Text()})
	}
	return observations
}

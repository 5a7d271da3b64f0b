package trace

import "github.com/cachier-cli/cachier/internal/places"

// These say that the run depended on where its root or its home is, so its set holds for no caller that has another.
// The observation's name is a clause that says how.
const (
	ObserveRoot ObservationKind = "root"
	ObserveHome ObservationKind = "home"
)

// Pins returns the observations that tie a run to some of its places. how is a clause that says why.
func Pins(to places.Set, how string) (pins []Observation) {
	if to&places.Root != 0 {
		pins = append(pins, Observation{Kind: ObserveRoot, Name: how})
	}
	if to&places.Home != 0 {
		pins = append(pins, Observation{Kind: ObserveHome, Name: how})
	}
	return pins
}

func placeObserver(place places.Set, role string) observer {
	return observer{
		measure: func(t *Tree, _ string) string { return t.Describe(place) },
		explain: func(o Observation) string {
			return QuoteIfOdd(o.Value) + " is " + role + ", and the command depended on that: " + o.Name
		},
	}
}

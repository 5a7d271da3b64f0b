package trace

// ObserveRoot says that the run depended on where its root is, so its set holds in no other checkout.
const ObserveRoot ObservationKind = "root"

var rootObserver = observer{
	measure: func(t *Tree, _ string) string { return t.Root },
	explain: func(o Observation) string {
		return QuoteIfOdd(o.Value) + " is where the entry was made, and the command depended on that"
	},
}

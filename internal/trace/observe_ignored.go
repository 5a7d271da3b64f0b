package trace

import "strconv"

// ObserveIgnored says that the run had a variable that --ignore-env left out, and so may depend on a value that is
// recorded nowhere. Only a call that also ignores the variable has accepted that. The observation's name is the variable's.
const ObserveIgnored ObservationKind = "ignored variable"

var ignoredObserver = observer{
	measure: func(t *Tree, name string) string { return strconv.FormatBool(t.Env.Ignores(name)) },
	explain: func(o Observation) string {
		return "the stored run had --ignore-env for " + QuoteIfOdd(o.Name) + ", which counts for this call"
	},
}

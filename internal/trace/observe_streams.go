package trace

import "strconv"

// Streams is how a command's stdout and stderr are arranged.
type Streams struct {
	// Merged says that they are one file, and so are recorded as one stream.
	Merged                       bool
	OutIsTerminal, ErrIsTerminal bool
	// Width is the number of the terminal's columns.
	Width int
}

// ObserveStreams says that the run could have told how its streams are arranged, and ObserveWidth that it printed to a terminal.
const (
	ObserveStreams ObservationKind = "streams"
	ObserveWidth   ObservationKind = "width"
)

var streamsObserver = observer{
	measure: func(t *Tree, _ string) string {
		kind := map[bool]string{false: "a pipe or file", true: "a terminal"}
		if t.Streams.Merged {
			return "both streams went to " + kind[t.Streams.OutIsTerminal]
		}
		return "stdout went to " + kind[t.Streams.OutIsTerminal] + " and stderr to " + kind[t.Streams.ErrIsTerminal] + " of its own"
	},
	explain: func(o Observation) string {
		return "the streams are arranged differently: in the stored run, " + o.Value
	},
}

var widthObserver = observer{
	measure: func(t *Tree, _ string) string { return strconv.Itoa(t.Streams.Width) },
	explain: func(o Observation) string { return "the stored run printed to a terminal of " + o.Value + " columns" },
}

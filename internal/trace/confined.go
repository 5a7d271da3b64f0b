package trace

import "path"

// Confined reports whether o lies below the root, as every output of a foreign set must.
func (o *Output) Confined() bool {
	return !path.IsAbs(o.Path) && o.Path != "." && !path.IsAbs(o.SameAs)
}

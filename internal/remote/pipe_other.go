//go:build !linux

package remote

import "io"

// widen does nothing: only Linux can resize a pipe.
func widen(...io.Closer) {}

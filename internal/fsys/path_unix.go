//go:build unix

package fsys

// From returns an absolute path that the kernel resolves as it would resolve path in dir. It cleans nothing away.
func From(dir, path string) string {
	if path != "" && path[0] == '/' {
		return path
	}
	return Join(dir, path)
}

// AsStored returns a clean absolute path as it is: a name has one spelling here.
func AsStored(path string) string { return path }

// Patiently calls try. Another process's use of a file is no obstacle here.
func Patiently(try func() error) error { return try() }

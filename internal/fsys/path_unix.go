//go:build unix

package fsys

// From returns the absolute form of path for a process whose working directory is dir. It doesn't clean
// the result, because ".." after a symlink can't be removed without changing the meaning.
func From(dir, path string) string {
	if path != "" && path[0] == '/' {
		return path
	}
	return Join(dir, path)
}

// AsStored returns path unchanged. Only on Windows does it correct a path's spelling.
func AsStored(path string) string { return path }

// Patiently calls try once, and returns its error. It retries only on Windows, where a file that
// another process has open can't be renamed or removed.
func Patiently(try func() error) error { return try() }

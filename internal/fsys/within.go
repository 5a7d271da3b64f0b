package fsys

// IsWithin reports whether path is dir or lies below it.
func IsWithin(path, dir string) bool {
	_, ok := Within(path, dir)
	return ok
}

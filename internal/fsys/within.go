package fsys

import "strings"

// IsWithin reports whether path is dir or lies below it.
func IsWithin(path, dir string) bool {
	_, ok := Within(path, dir)
	return ok
}

// Climbs reports whether a path with slashes has ".." among its names.
func Climbs(path string) bool { return strings.Contains("/"+path+"/", "/../") }

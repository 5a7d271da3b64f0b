package config

import (
	"slices"
	"strconv"
)

// Source is a kind of place that a setting can come from.
type Source int

// The sources, weakest first.
const (
	FromDefault Source = iota
	FromUserFile
	// FromDefaultProfile is the profile that the environment or the user's
	// file names, as against one asked for with -p.
	FromDefaultProfile
	FromProfile
	FromEnvironment
	FromFlag
)

func (s Source) String() string {
	return [...]string{"default", "file", "profile", "profile", "environment", "flag"}[s]
}

// Origin is the place where a setting was given.
type Origin struct {
	Source Source
	Where  string // the flag, the variable or the file's path
	Line   int    // in the file
}

// String gives "--dir", "CACHIER_DIR", "FILE:LINE" or "default".
func (o Origin) String() string {
	switch {
	case o.Source == FromDefault:
		return "default"
	case o.Line > 0:
		return o.Where + ":" + strconv.Itoa(o.Line)
	}
	return o.Where
}

type namedOrigin struct {
	name string
	Origin
}

// Origin returns where the setting with the given name, such as "stale-after", came from. For a list it
// returns the strongest of the origins that added to it.
func (s *Settings) Origin(name string) Origin {
	for _, o := range slices.Backward(s.origins) {
		if o.name == name {
			return o.Origin
		}
	}
	return Origin{}
}

// Origins is like Origin, but returns every origin that gave the setting a value, weakest first.
func (s *Settings) Origins(name string) []Origin {
	var all []Origin
	for _, o := range s.origins {
		if o.name == name && !slices.Contains(all, o.Origin) {
			all = append(all, o.Origin)
		}
	}
	return all
}

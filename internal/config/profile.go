package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/hint"
)

// ErrNoProfile says that no file holds a profile of the given name.
var ErrNoProfile = errors.New("no profile")

// Profile is a named group of settings: a [profile.NAME] table in the user's file or a project's.
type Profile struct {
	Name    string
	File    string
	Line    int
	Project bool // File is a project's, not the user's

	assignments []assignment
}

// Given is a setting with its values, as text for display, and their origin. Passwords in the values
// are redacted.
type Given struct {
	Setting *Setting
	Values  []string
	Origin  Origin
}

// Settings returns what the profile sets, in the file's order.
func (p *Profile) Settings() []Given {
	given := make([]Given, len(p.assignments))
	for i, a := range p.assignments {
		var alone Settings
		_ = a.apply(&alone) // it was checked when the file was read
		given[i] = Given{a.setting, a.setting.Values(&alone), a.origin}
	}
	return given
}

// Profiles returns the profiles that -p can name in the working directory, sorted by name.
func Profiles() ([]*Profile, error) {
	user, err := readUserFile()
	if err != nil {
		return nil, err
	}
	project, err := readProjectFile()
	if err != nil {
		return nil, err
	}
	all := map[string]*Profile{}
	maps.Copy(all, project.profiles)
	maps.Copy(all, user.profiles)
	return slices.SortedFunc(maps.Values(all), func(a, b *Profile) int { return strings.Compare(a.Name, b.Name) }), nil
}

// FindProfile returns the profile that -p name selects. The error wraps ErrNoProfile if there is none.
func FindProfile(name string) (*Profile, error) {
	user, err := readUserFile()
	if err != nil {
		return nil, err
	}
	return findProfile(user, name)
}

// findProfile prefers the user's own profile, so that a stranger's repository
// can't change what a familiar name does.
func findProfile(user *file, name string) (*Profile, error) {
	if p := user.profiles[name]; p != nil {
		return p, nil
	}
	project, err := readProjectFile()
	if err != nil {
		return nil, err
	}
	if p := project.profiles[name]; p != nil {
		return p, nil
	}
	return nil, noProfileError(name, user, project)
}

func noProfileError(name string, searched ...*file) error {
	var names, paths []string
	for _, f := range searched {
		names = append(names, slices.Sorted(maps.Keys(f.profiles))...)
		paths = append(paths, unlessEmpty(f.path)...)
	}
	if len(paths) == 0 {
		return fmt.Errorf("%w %q: there is no settings file", ErrNoProfile, name)
	}
	cure := Suggest(name, names, "`cachier profile ls` lists the profiles")
	return hint.Errorf(cure, "%w %q in %s", ErrNoProfile, name, strings.Join(paths, " or "))
}

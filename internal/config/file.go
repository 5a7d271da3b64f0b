package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/cachier-cli/cachier/internal/hint"
)

const projectFileName = "cachier.toml"

// file is a settings file whose every name and value has been checked.
type file struct {
	path     string
	project  bool
	top      []assignment
	profiles map[string]*Profile
}

// assignment gives a setting its value, or for a list some values, from one origin: a flag, a variable,
// or a line of a file. The values are text that has yet to be parsed.
type assignment struct {
	setting *Setting
	texts   []string
	origin  Origin
}

// apply parses a's values into their field of to, and records their origin.
func (a assignment) apply(to *Settings) error {
	for _, text := range a.texts {
		if err := a.setting.assign(to, text, a.origin); err != nil {
			return a.withOrigin(err)
		}
	}
	to.origins = append(to.origins, namedOrigin{a.setting.Name, a.origin})
	return nil
}

// withOrigin prefixes err with the flag, the variable, or the file and line that a came from.
func (a assignment) withOrigin(err error) error {
	if a.origin.Line > 0 {
		return fmt.Errorf("%s: %s: %w", a.origin, a.setting.Name, err)
	}
	return fmt.Errorf("%s: %w", a.origin, err)
}

// UserFile returns the path of the user's file, which need not exist, or ""
// if there is no home directory to hold one.
func UserFile() string {
	path := expandHome(os.Getenv(configVariable))
	if path == "" {
		dir, err := os.UserConfigDir()
		if err != nil {
			return ""
		}
		path = filepath.Join(dir, "cachier", "config.toml")
	}
	if abs, err := filepath.Abs(path); err == nil && path != os.DevNull {
		return abs
	}
	return path
}

// projectFile returns the path of the nearest cachier.toml at or above the working directory, or "" if
// there is none. It is an error if that file is untrusted.
func projectFile() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", fmt.Errorf("look for %s: %w", projectFileName, err)
	}
	for {
		path := filepath.Join(dir, projectFileName)
		if info, err := os.Lstat(path); err == nil {
			if isUntrusted(dir, info) {
				return "", hint.Errorf("give the project a "+projectFileName+" of its own",
					"%s is another user's, in a directory that anyone can write to", path)
			}
			return path, nil
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			return "", nil
		}
		dir = parent
	}
}

func readUserFile() (*file, error) { return readFile(UserFile(), false) }

func readProjectFile() (*file, error) {
	path, err := projectFile()
	if err != nil {
		return nil, err
	}
	return readFile(path, true)
}

func readFile(path string, project bool) (*file, error) {
	if path == "" {
		return &file{}, nil
	}
	doc, err := readDocument(path)
	if err != nil {
		return nil, err
	}
	return interpret(doc, project)
}

// interpret turns a document into assignments and profiles. It checks every statement, so that a
// mistake shows at once rather than on the day that its profile is used.
func interpret(doc *document, project bool) (*file, error) {
	f := &file{path: doc.path, project: project, profiles: map[string]*Profile{}}
	headers := map[string]int{}
	var scratch Settings
	for _, s := range doc.statements {
		profile, name, err := s.split()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", doc.position(s), err)
		}
		assignments := &f.top
		if profile != "" {
			assignments = &f.profile(profile, s.line).assignments
		}
		if s.isTable {
			if first, again := headers[profile]; again && profile != "" {
				return nil, fmt.Errorf("%s: profile %q is already defined on line %d", doc.position(s), profile, first)
			}
			headers[profile] = s.line
			continue
		}
		a, err := f.assignment(s, name, profile != "", *assignments)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", doc.position(s), err)
		}
		if err := a.apply(&scratch); err != nil {
			return nil, err
		}
		*assignments = append(*assignments, a)
	}
	return f, nil
}

// split returns the name of the profile that s belongs to, or "" at the top level, and the name of the
// setting that s assigns, or "" for a table. Any table but a profile's is an error.
func (s statement) split() (profile, name string, err error) {
	tables := s.key
	if !s.isTable {
		tables, name = s.key[:len(s.key)-1], s.key[len(s.key)-1]
	}
	switch {
	case len(tables) == 0, len(tables) == 1 && tables[0] == "profile" && s.isTable:
		return "", name, nil
	case len(tables) == 2 && tables[0] == "profile" && tables[1] != "":
		return tables[1], name, nil
	}
	return "", "", hint.Errorf("settings go at the top of the file, or under [profile.NAME]", "unknown table [%s]", strings.Join(tables, "."))
}

// profile returns the named profile, and creates it if this is its first mention.
func (f *file) profile(name string, line int) *Profile {
	if f.profiles[name] == nil {
		f.profiles[name] = &Profile{Name: name, File: f.path, Line: line, Project: f.project}
	}
	return f.profiles[name]
}

// assignment checks the statement s and converts it. earlier holds the assignments before s in the same
// table, so that a duplicate can be refused.
func (f *file) assignment(s statement, name string, inProfile bool, earlier []assignment) (assignment, error) {
	setting, err := Lookup(name)
	if err != nil {
		return assignment{}, err
	}
	if err := setting.checkAllowed(f.project, inProfile); err != nil {
		return assignment{}, err
	}
	for _, a := range earlier {
		if a.setting == setting {
			return assignment{}, fmt.Errorf("%s is already set on line %d", setting.Name, a.origin.Line)
		}
	}
	a := assignment{setting, s.values, Origin{FromUserFile, f.path, s.line}}
	if inProfile {
		a.origin.Source = FromProfile
	}
	switch {
	case setting == &commandSetting && (!s.isArray || len(s.values) == 0 || s.values[0] == ""):
		return a, hint.Errorf(`write it like command = ["make", "all"], or ["sh", "-c", "TEXT"] for a shell`, "command must be an array of arguments")
	case setting.Name == "cache-exit":
		a.texts = []string{strings.Join(s.values, ",")}
	case s.isArray && !setting.IsList():
		return a, fmt.Errorf("%s takes one value, not an array", setting.Name)
	}
	return a, nil
}

// checkAllowed returns an error if s may not be set at the given position: in a project's file or the
// user's, and in a profile or at the top level.
func (s *Setting) checkAllowed(project, inProfile bool) error {
	switch {
	case inProfile && s.Name == "profile":
		return errors.New("a profile can't name another profile")
	case project && s.Reach == Personal:
		return hint.Errorf("give it as a flag, as "+s.Variable()+", or in your own file", "a project's file can't set %s", s.Name)
	case project && !inProfile:
		return hint.Errorf("move it under a [profile.NAME] line", "a project's file holds only profiles, and %s is outside one", s.Name)
	case !inProfile && s.Reach == PerCall:
		return hint.Errorf("put it in a profile, and ask for that with -p", "%s belongs to one call, and can't be set for all calls", s.Name)
	}
	return nil
}

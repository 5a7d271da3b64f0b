package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/hint"
)

var errEmpty = errors.New("the value is empty")

// Setting describes one setting: its names, its help, where it may be given, and the field of Settings
// that holds its value. The flag and the key in a file are both called Name, and the environment
// variable is derived from it.
type Setting struct {
	Name    string
	Short   string // the one-letter flag, if any
	Alias   string // a second name, if any
	Arg     string // what help calls the value; empty for a switch
	Choices []string
	// Implied is the value of a flag that is given none. Such a flag takes a value only after an equals sign.
	Implied string
	Group   Group
	Reach   Reach
	Help    string

	defaultText string // describes the default in help, where Defaults can't give it
	mayBeEmpty  bool
	path        pathKind
	field       func(*Settings) value
}

// pathKind says whether a setting's value is a path, and how that path is expanded.
type pathKind int

const (
	notPath pathKind = iota
	// A homePath has a leading ~ or $HOME expanded if it comes from a file, where no shell has done so.
	homePath
	// An absolutePath is like a homePath, but has ~ expanded wherever it comes from. It is also made
	// absolute, since the call may run in another directory.
	absolutePath
)

// Lookup returns the setting with the given name or alias. For an unknown name, the error's hint
// suggests the nearest known name.
func Lookup(name string) (*Setting, error) {
	if name == commandSetting.Name {
		return &commandSetting, nil
	}
	if s := inTable(name); s != nil {
		return s, nil
	}
	names := []string{commandSetting.Name}
	for i := range table {
		names = append(names, table[i].Name)
	}
	cure := Suggest(name, names, "`cachier help run` lists the settings, which are named as its flags")
	return nil, hint.Errorf(cure, "unknown setting %q", Redact(name))
}

// IsSetting reports whether a flag with this name or alias is a setting.
func IsSetting(name string) bool { return inTable(name) != nil }

// inTable returns the setting with the given name or alias, or nil.
func inTable(name string) *Setting {
	for i := range table {
		if s := &table[i]; s.Name == name || s.Alias == name && name != "" {
			return s
		}
	}
	return nil
}

// IsSwitch reports whether the flag takes no value.
func (s *Setting) IsSwitch() bool { return s.Arg == "" }

// IsList reports whether the setting's values add up rather than replace.
func (s *Setting) IsList() bool {
	_, ok := s.field(new(Settings)).(*listValue)
	return ok
}

// IsPath reports whether the setting's values name files.
func (s *Setting) IsPath() bool { return s.path != notPath }

// Variable returns the name of the setting's environment variable, which is
// read unless the setting is PerCall.
func (s *Setting) Variable() string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(s.Name, "-", "_"))
}

// Default describes the default for help. It returns "" if the default is false, "none" or empty.
func (s *Setting) Default() string {
	if s.defaultText != "" {
		return s.defaultText
	}
	defaults := Defaults()
	if text := strings.Join(s.Values(&defaults), ""); text != "false" && text != "none" {
		return text
	}
	return ""
}

// Values returns the setting's value in the given settings as text, with passwords redacted. The result
// has one string for each element of a list, and is empty for a value that is absent.
func (s *Setting) Values(in *Settings) []string { return s.field(in).texts() }

// assign parses text into the setting's field of to.
func (s *Setting) assign(to *Settings, text string, from Origin) error {
	if text == "" && !s.mayBeEmpty {
		return errEmpty
	}
	if strings.ContainsRune(text, 0) {
		return errors.New("the value holds a NUL character")
	}
	if s.Choices != nil {
		choice := strings.ToLower(strings.TrimSpace(text))
		if !slices.Contains(s.Choices, choice) {
			return fmt.Errorf("%q is not one of %s", Redact(text), strings.Join(s.Choices, ", "))
		}
		text = choice
	}
	text, err := s.resolvePath(text, from)
	if err != nil {
		return err
	}
	return s.field(to).set(text)
}

// resolvePath expands path as s.path prescribes. A relative absolutePath is taken relative to the
// directory of the file that gave it, or else to the working directory.
func (s *Setting) resolvePath(path string, from Origin) (string, error) {
	inFile := from.Line > 0
	if s.IsPath() && inFile {
		path = homeAsTilde(path)
	}
	if s.path == absolutePath || s.path == homePath && inFile {
		path = expandHome(path)
	}
	if s.path != absolutePath {
		return path, nil
	}
	if inFile && !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(from.Where), path)
	}
	return filepath.Abs(path)
}

// homeAsTilde replaces a leading $HOME or ${HOME} with ~.
func homeAsTilde(path string) string {
	for _, home := range []string{"$HOME", "${HOME}"} {
		if rest, found := strings.CutPrefix(path, home); found && (rest == "" || os.IsPathSeparator(rest[0])) {
			return "~" + rest
		}
	}
	return path
}

func expandHome(path string) string {
	rest, found := strings.CutPrefix(path, "~")
	if !found || rest != "" && !os.IsPathSeparator(rest[0]) {
		return path
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return path
	}
	return home + rest
}

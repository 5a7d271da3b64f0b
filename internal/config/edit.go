package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/cachier-cli/cachier/internal/hint"
)

// ErrNotSet says that there was nothing to unset or remove.
var ErrNotSet = errors.New("not set")

// Set stores a setting at the top of the user's file or, if profile is not empty, in that profile. It
// returns an error if the name or the values are invalid, if the setting is not allowed there, or if
// the file can't be edited.
//
// Set, Unset and RemoveProfile change only the lines concerned. They accept a file that has unknown
// names or invalid values, so that they can be used to repair it.
func Set(profile, name string, values []string) error {
	setting, err := Lookup(name)
	if err != nil {
		return err
	}
	path, project, err := fileToEdit(profile)
	if err != nil {
		return err
	}
	if err := setting.checkAllowed(project, profile != ""); err != nil {
		return err
	}
	literal, err := setting.literal(values)
	if err != nil {
		return fmt.Errorf("%s: %w", setting.Name, err)
	}
	return rewrite(path, func(d *document) error {
		if setting.Name == "profile" && len(d.inProfile(values[0])) == 0 {
			return fmt.Errorf("no profile %q in %s", values[0], path)
		}
		return d.set(profile, setting.Name, literal)
	})
}

// Unset removes a setting from the top of the user's file or, if profile is not empty, from that
// profile. The error wraps ErrNotSet if the setting is known but isn't there.
func Unset(profile, name string) error {
	path, _, err := fileToEdit(profile)
	if err != nil {
		return err
	}
	return rewrite(path, func(d *document) error {
		if found := d.find(profile, name); len(found) > 0 {
			return d.remove(found)
		}
		if _, err := Lookup(name); err != nil {
			return err
		}
		return fmt.Errorf("%s is %w in %s", name, ErrNotSet, path)
	})
}

// RemoveProfile removes a profile from the file that holds it. The error wraps ErrNotSet if there is no
// such profile. It refuses to remove the file's default profile.
func RemoveProfile(name string) error {
	path, _, err := fileToEdit(name)
	if err != nil {
		return err
	}
	return rewrite(path, func(d *document) error {
		found := d.inProfile(name)
		if len(found) == 0 {
			return fmt.Errorf("profile %q is %w in %s", name, ErrNotSet, path)
		}
		for _, s := range d.find("", "profile") {
			if slices.Equal(s.values, []string{name}) {
				return hint.Errorf("run `cachier config unset profile` first", "%s: %q is the default profile", d.position(s), name)
			}
		}
		return d.remove(found)
	})
}

// fileToEdit returns the path of the file that holds the profile, and whether that is a project's file.
// For a new profile, and for the top level (""), it returns the user's file.
func fileToEdit(profile string) (path string, project bool, err error) {
	if !utf8.ValidString(profile) {
		return "", false, fmt.Errorf("profile name %q is not UTF-8", profile)
	}
	user := UserFile()
	holds := func(path string) (bool, error) {
		if path == "" {
			return false, nil
		}
		doc, err := readDocument(path)
		return err == nil && len(doc.inProfile(profile)) > 0, err
	}
	if profile != "" {
		if found, err := holds(user); found || err != nil {
			return user, false, err
		}
		if path, err = projectFile(); err != nil {
			return "", false, err
		}
		if found, err := holds(path); found || err != nil {
			return path, true, err
		}
	}
	if user == "" {
		return "", false, hint.Errorf("set HOME or "+configVariable, "there is no home directory for the settings file")
	}
	return user, false, nil
}

// literal checks that values are valid for s, and returns them as a TOML value.
func (s *Setting) literal(values []string) (string, error) {
	if len(values) == 0 || len(values) > 1 && !s.IsList() {
		return "", fmt.Errorf("one value is needed, not %d", len(values))
	}
	if s == &commandSetting && values[0] == "" {
		return "", errEmpty
	}
	var parsed Settings
	quoted := make([]string, len(values))
	for i, text := range values {
		if err := s.assign(&parsed, text, Origin{}); err != nil {
			return "", err
		}
		if s.path == absolutePath && expandHome(text) == text && !filepath.IsAbs(text) {
			// The user typed a path relative to the working directory. In the file it would be relative
			// to the file's directory, so store the absolute path.
			text = s.Values(&parsed)[i]
		}
		if !utf8.ValidString(text) {
			return "", errors.New("the value is not UTF-8, which a settings file must be")
		}
		quoted[i] = quote(text)
	}
	switch v := s.field(&parsed).(type) {
	case *listValue:
		return "[" + strings.Join(quoted, ", ") + "]", nil
	case *boolValue:
		return strconv.FormatBool(bool(*v)), nil
	case *workersValue:
		return strconv.Itoa(int(*v)), nil
	case *limitValue:
		if *v > 0 {
			return strconv.Itoa(int(*v)), nil
		}
	}
	return quoted[0], nil
}

// quote returns text as a TOML string.
func quote(text string) string {
	var b strings.Builder
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			b.WriteString(`\` + string(r))
		case r < ' ' || r == 0x7f:
			fmt.Fprintf(&b, `\u%04X`, r)
		default:
			b.WriteRune(r)
		}
	}
	return `"` + b.String() + `"`
}

func quoteKey(key string) string {
	if strings.Trim(key, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_") == "" {
		return key
	}
	return quote(key)
}

package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/units"
)

const (
	variablePrefix = "CACHIER_"
	configVariable = "CACHIER_CONFIG"

	memoryMinFree = 16 * units.MB
)

// CommandLine is what the user typed: the flags for settings, in order, and the command, as arguments
// or as the text of -c.
type CommandLine struct {
	Flags   []Flag
	Command []string
	Shell   string
}

// Flag is one use of a setting's flag.
type Flag struct {
	Setting *Setting
	Text    string
}

// Load returns the settings in force. The command line takes precedence, then the environment, the
// profile, the user's file and the defaults. An error means that a file can't be read, that a name or
// value is invalid, or that the profile doesn't exist. Load doesn't check for flags that conflict: see
// CheckCall.
func Load(line CommandLine) (Settings, error) {
	user, err := readUserFile()
	if err != nil {
		return Settings{}, err
	}
	given, _ := environment()
	for _, f := range line.Flags {
		given = append(given, assignment{f.Setting, []string{f.Text}, Origin{Source: FromFlag, Where: "--" + f.Setting.Name}})
	}
	s := Defaults()
	fromProfile, err := s.chooseProfile(user, slices.Concat(user.top, given))
	if err != nil {
		return Settings{}, err
	}
	all := slices.Concat(user.top, fromProfile, given)
	for _, a := range all {
		if err := a.apply(&s); err != nil {
			return Settings{}, err
		}
	}
	s.findDoubts(all)
	if len(line.Command) > 0 || line.Shell != "" {
		s.Command, s.Shell = line.Command, line.Shell
	}
	text, set := os.LookupEnv(variablePrefix + "TRUST_KEY")
	s.EmptyTrust = set && text == "" && len(s.TrustKeys) == 0
	s.derive()
	return s, nil
}

// environment returns the assignments made by CACHIER_* variables. It also returns the names of the
// variables that it ignored because their settings are PerCall. An empty variable counts as unset.
func environment() (given []assignment, ignored []string) {
	for _, pair := range os.Environ() {
		name, text, _ := strings.Cut(pair, "=")
		suffix, ours := strings.CutPrefix(name, variablePrefix)
		if !ours || text == "" {
			continue
		}
		switch s := inTable(strings.ToLower(strings.ReplaceAll(suffix, "_", "-"))); {
		case s == nil:
		case s.Reach == PerCall:
			ignored = append(ignored, name)
		default:
			given = append(given, assignment{s, []string{text}, Origin{Source: FromEnvironment, Where: name}})
		}
	}
	return given, ignored
}

// IgnoredVariables returns the names of the CACHIER_* variables that are set, but that Load ignores
// because their settings are PerCall.
func IgnoredVariables() []string {
	_, ignored := environment()
	return ignored
}

// chooseProfile finds the last assignment to "profile" in given, and returns the assignments of the
// profile that it names. A profile named by -p may be a project's, in which case chooseProfile sets
// s.ProfileDir. A profile named in any other way must be the user's own, and its PerCall settings are
// left out.
func (s *Settings) chooseProfile(user *file, given []assignment) ([]assignment, error) {
	var choice assignment
	for _, a := range given {
		if a.setting.Name == "profile" {
			choice = a
		}
	}
	if choice.setting == nil || choice.texts[0] == "" {
		return nil, nil
	}
	name := choice.texts[0]
	if choice.origin.Source == FromFlag {
		p, err := findProfile(user, name)
		if err != nil {
			return nil, err
		}
		if p.Project {
			s.ProfileDir = filepath.Dir(p.File)
		}
		return p.assignments, nil
	}
	p := user.profiles[name]
	if p == nil {
		return nil, fmt.Errorf("%s: %w", choice.origin, noProfileError(name, user))
	}
	var ambient []assignment
	for _, a := range p.assignments {
		if a.setting.Reach != PerCall {
			a.origin.Source = FromDefaultProfile
			ambient = append(ambient, a)
		}
	}
	return ambient, nil
}

// derive fills in the settings that depend on others.
func (s *Settings) derive() {
	s.Trace = s.Trace || s.Steps
	if !s.isGiven("entry-size-limit") {
		s.EntrySizeLimit = s.MaxSize
	}
	if s.Verbose && s.Quiet {
		s.Verbose = s.Origin("verbose").Source >= s.Origin("quiet").Source
		s.Quiet = !s.Verbose
	}
	stdin, none := s.Origin("stdin").Source, s.Origin("no-stdin").Source
	if s.Stdin && s.NoStdin && stdin != none {
		s.Stdin, s.NoStdin = stdin > none, none > stdin
	}
	switch {
	case s.Memory:
		s.Dir, s.Remote = memoryDir(), ""
		s.origins = append(s.origins, namedOrigin{"dir", s.Origin("memory")}, namedOrigin{"remote", s.Origin("memory")})
		if !s.isGiven("min-free") {
			s.MinFree = memoryMinFree
		}
	case s.Dir == "":
		if dir, err := os.UserCacheDir(); err == nil {
			s.Dir, _ = filepath.Abs(filepath.Join(dir, "cachier"))
		}
	}
}

func (s *Settings) isGiven(name string) bool { return s.Origin(name).Source != FromDefault }

// CheckCall returns an error if flags of a call contradict each other, or if a flag would have no
// effect.
func (s *Settings) CheckCall() error {
	if err := s.checkSteps(); err != nil {
		return err
	}
	background, files := "--next-time", "-o"
	if s.Warm {
		background = "--warm"
	}
	if s.Trace {
		files = "--trace"
	}
	switch {
	case (s.NextTime || s.Warm) && (len(s.Outputs) > 0 || s.Trace):
		return fmt.Errorf("%s can't go with %s: a background run would rewrite files behind your back", background, files)
	case s.Stdin && s.NoStdin:
		return hint.Errorf("give one or the other", "--stdin contradicts --no-stdin")
	case s.IgnoreRootPath && s.Root == "":
		return hint.Errorf("without it, no result is shared between checkouts", "--ignore-root-path needs --root")
	case s.Clean && len(s.Outputs) == 0:
		return hint.Errorf("declare the outputs with -o", "--clean has nothing to clean")
	case len(s.IgnoreEnvs) > 0 && s.AskedFor("ignore-env") && !s.Trace && !s.PureEnv:
		return hint.Errorf("otherwise only the variables named by -e are in the key", "--ignore-env needs --trace or --pure-env")
	}
	return nil
}

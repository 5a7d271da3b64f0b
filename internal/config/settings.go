// Package config works out the value of each setting, and where that value came from. It also edits the
// settings files.
//
// A Setting describes one setting, and Table lists them all. Load collects every assignment of a value
// to a setting, and applies them to the defaults from the weakest source to the strongest: the user's
// file, the profile, the environment, the flags. A later value replaces an earlier value, except that
// lists are appended to. The result is a Settings, which remembers the Origin of each value.
//
// There are two TOML files. The user's file holds settings and profiles. A project's cachier.toml holds
// only profiles, and Load reads it only for -p, so that entering a stranger's repository changes
// nothing. A file is parsed into a document, which keeps its text for editing, and is then checked and
// turned into assignments.
package config

import (
	"errors"
	"runtime"
	"time"

	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/units"
)

// Settings holds the value of every setting, after Load has combined the flags, the environment, the
// profile, the user's file and the defaults. Most fields are named after their flags, which Table
// describes. The same arguments, environment, files and directory always give the same Settings.
type Settings struct {
	// Command is the program and its arguments, from the command line or else the profile. It is empty
	// if Shell is set, and may be empty if Key is set.
	Command []string
	// Shell is the text given to -c.
	Shell string
	// Profile names the profile in force, if any.
	Profile string
	// ProfileDir is the absolute directory of the project's file that holds
	// Profile, or empty. The call runs there, and its inputs, outputs and Root
	// are relative to it.
	ProfileDir string

	// What is in the key.
	Inputs         []string
	OptionalInputs []string
	Excludes       []string
	Gitignore      bool
	Envs           []string
	KeyCmds        []string
	Scopes         []string
	Key            string
	IgnoreArgs     []string
	IgnoreExe      bool
	AnyDir         bool
	IgnoreRootPath bool
	Root           string
	PTY            bool
	Stdin          bool
	NoStdin        bool
	Trace          bool
	Steps          bool // it implies Trace
	Drivers        []string
	Repeatable     []string
	IgnoreEnvs     []string
	PureEnv        bool

	// Outputs.
	Outputs []string
	Clean   bool
	Strict  bool
	Audit   float64 // This is the percentage of the hits that are run all the same.

	// What is stored, and for how long.
	CacheExit      units.ExitCodes
	SkipEmpty      bool
	EntrySizeLimit units.Size // MaxSize unless given
	StaleAfter     units.Optional
	NextTime       bool
	MaxAge         units.Optional
	Overwrite      bool
	SkipCache      bool
	ReadOnly       bool
	Warm           bool
	WaitTimeout    units.Optional
	Name           string // empty unless given
	Tags           []string

	// Memory says that Dir is the store in RAM. Remote is then empty.
	Memory bool

	// Dir is the cache's absolute path. It is empty if there is no place for
	// one: no home directory or, with Memory, no RAM filesystem.
	Dir             string
	MaxSize         units.Size
	MaxEntries      int // 0 for no limit
	MinFree         units.Size
	Eviction        string // a store.Policy
	CleanupStale    bool
	CleanupInterval time.Duration
	MaxWorkers      int // at least 1
	InlineSize      units.Size
	Enabled         bool

	// Remote is a URL that may hold a password: print it only through Redact.
	Remote        string
	RemoteMode    RemoteMode
	RemoteTimeout time.Duration
	SignKey       string   // absolute
	TrustKeys     []string // absolute
	// EmptyTrust says that there are no TrustKeys, and CACHIER_TRUST_KEY is set but empty. A CI system
	// does that when the secret for the variable is missing.
	EmptyTrust bool

	Verbose bool
	Quiet   bool

	origins []namedOrigin // weakest first
	doubts  []error
}

// RemoteMode says which ways results travel between the store and a remote.
type RemoteMode string

// The remote modes.
const (
	RemoteReadWrite RemoteMode = "read-write"
	RemoteReadOnly  RemoteMode = "read-only"
	RemoteWriteOnly RemoteMode = "write-only"
)

// Defaults returns the settings that apply when nothing is given. It leaves Dir empty, because Dir's
// default depends on the environment.
func Defaults() Settings {
	return Settings{
		EntrySizeLimit:  5 * units.GB,
		MaxSize:         5 * units.GB,
		MinFree:         256 * units.MB,
		Eviction:        "lru",
		CleanupStale:    true,
		CleanupInterval: 24 * time.Hour,
		MaxWorkers:      8,
		InlineSize:      32 * units.KB,
		Enabled:         true,
		RemoteMode:      RemoteReadWrite,
		RemoteTimeout:   3 * time.Second,
	}
}

// CheckDir returns an error that says why Dir is empty, or nil if it isn't.
func (s *Settings) CheckDir() error {
	switch {
	case s.Dir != "":
		return nil
	case s.Memory:
		return errors.New("this system has no RAM filesystem for --memory")
	}
	return hint.Errorf("set HOME or CACHIER_DIR", "there is no home directory for the cache")
}

// FileWorkers returns how many goroutines should work on files. It is at most the number of cores,
// since more would only contend with each other.
func (s *Settings) FileWorkers() int { return min(s.MaxWorkers, runtime.GOMAXPROCS(0)) }

// AskedFor reports whether a setting came with this call, as a flag or through -p.
func (s *Settings) AskedFor(name string) bool {
	source := s.Origin(name).Source
	return source == FromFlag || source == FromProfile
}

// Package config answers which setting applies, and where it came from.
package config

import (
	"errors"
	"runtime"
	"time"

	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/units"
)

// Settings is all that the user asked for, with flags, the environment, the
// profile, the user's file and the defaults already weighed. The same
// arguments, environment, files and directory always give the same Settings.
type Settings struct {
	// Command is the program and its arguments, from the command line or else
	// the profile. It is empty with Shell, and may be with Key.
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
	IgnoreEnvs     []string
	PureEnv        bool

	// Outputs.
	Outputs []string
	Clean   bool
	Strict  bool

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
	// EmptyTrust says that CACHIER_TRUST_KEY is set to nothing, as by a CI system that lacks the secret.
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

// Defaults returns the settings that hold when nothing is given, less Dir,
// which depends on the environment.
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

// CheckDir says why there is no place for a cache, if there is none.
func (s *Settings) CheckDir() error {
	switch {
	case s.Dir != "":
		return nil
	case s.Memory:
		return errors.New("this system has no RAM filesystem for --memory")
	}
	return hint.Errorf("set HOME or CACHIER_DIR", "there is no home directory for the cache")
}

// FileWorkers is how many threads work on files. More than there are cores only contend.
func (s *Settings) FileWorkers() int { return min(s.MaxWorkers, runtime.GOMAXPROCS(0)) }

// AskedFor reports whether a setting came with this call, as a flag or through -p.
func (s *Settings) AskedFor(name string) bool {
	source := s.Origin(name).Source
	return source == FromFlag || source == FromProfile
}

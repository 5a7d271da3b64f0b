package config

// Group is the heading under which help and the reference list a setting.
type Group string

// The groups, in the order of the table.
const (
	GroupKey     Group = "What is in the key"
	GroupOutputs Group = "Outputs"
	GroupStoring Group = "What is stored, and for how long"
	GroupStore   Group = "The store"
	GroupRemote  Group = "Remotes"
	GroupGeneral Group = "General"
)

// Reach says where a setting may be given, besides as a flag.
type Reach int

const (
	// PerCall settings come only from a profile asked for with -p, so that a
	// nested call inherits no inputs or outputs.
	PerCall Reach = iota
	// Ambient settings may also come from the environment and the top level of the user's file, where
	// they apply to every call.
	Ambient
	// Personal settings are like Ambient settings, but never come from a project's file.
	Personal
)

// Table returns every setting. Flags, variables, the files, `config list` and
// the reference page are all made from it.
func Table() []Setting { return table[:] }

// The compiler lays the table out as static data, so it costs nothing at start-up.
var table = [...]Setting{
	{Name: "input", Short: "i", Arg: "PATH|GLOB", Group: GroupKey, path: homePath,
		Help:  "files, by path and content; it is an error if none matches",
		field: func(s *Settings) value { return (*listValue)(&s.Inputs) }},
	{Name: "optional-input", Arg: "PATH|GLOB", Group: GroupKey, path: homePath,
		Help:  "like --input, but the files may be absent",
		field: func(s *Settings) value { return (*listValue)(&s.OptionalInputs) }},
	{Name: "exclude", Short: "x", Arg: "GLOB", Group: GroupKey, path: homePath,
		Help:  "leave these out of the inputs; with no slash, a name at any depth",
		field: func(s *Settings) value { return (*listValue)(&s.Excludes) }},
	{Name: "gitignore", Group: GroupKey,
		Help:  "input directories and globs skip what git ignores",
		field: func(s *Settings) value { return (*boolValue)(&s.Gitignore) }},
	{Name: "env", Short: "e", Arg: "NAME|GLOB", Group: GroupKey,
		Help:  "environment variables, by name and value",
		field: func(s *Settings) value { return (*listValue)(&s.Envs) }},
	{Name: "key-cmd", Arg: "TEXT", Group: GroupKey,
		Help:  "the stdout of a shell command, such as 'node --version'",
		field: func(s *Settings) value { return (*listValue)(&s.KeyCmds) }},
	{Name: "scope", Arg: "TEXT", Group: GroupKey, Reach: Ambient, mayBeEmpty: true,
		Help:  "any text: a namespace, or a version to bump",
		field: func(s *Settings) value { return (*listValue)(&s.Scopes) }},
	{Name: "key", Arg: "TEXT", Group: GroupKey,
		Help:  "text that stands in for the arguments and the executable",
		field: func(s *Settings) value { return (*stringValue)(&s.Key) }},
	{Name: "ignore-arg", Arg: "GLOB", Group: GroupKey,
		Help:  "leave out matching arguments; '--id *' matches two in a row",
		field: func(s *Settings) value { return (*listValue)(&s.IgnoreArgs) }},
	{Name: "ignore-exe", Group: GroupKey,
		Help:  "leave out the executable's path and content",
		field: func(s *Settings) value { return (*boolValue)(&s.IgnoreExe) }},
	{Name: "any-dir", Group: GroupKey,
		Help:  "leave out the working directory",
		field: func(s *Settings) value { return (*boolValue)(&s.AnyDir) }},
	{Name: "root", Arg: "DIR", Group: GroupKey, path: homePath,
		Help:  "count paths relative to DIR, so that checkouts share results; for calls with -i or --trace",
		field: func(s *Settings) value { return (*stringValue)(&s.Root) }},
	{Name: "ignore-root-path", Group: GroupKey,
		Help:  "with --root, take another checkout's result even if it holds that checkout's path",
		field: func(s *Settings) value { return (*boolValue)(&s.IgnoreRootPath) }},
	{Name: "pty", Group: GroupKey,
		Help:  "give the command a terminal: colour, and one merged stream",
		field: func(s *Settings) value { return (*boolValue)(&s.PTY) }},
	{Name: "stdin", Group: GroupKey,
		Help:  "read stdin to its end, key on it, and pass it on",
		field: func(s *Settings) value { return (*boolValue)(&s.Stdin) }},
	{Name: "no-stdin", Short: "n", Group: GroupKey,
		Help:  "give the command /dev/null as its stdin",
		field: func(s *Settings) value { return (*boolValue)(&s.NoStdin) }},
	{Name: "trace", Group: GroupKey,
		Help:  "find the inputs and outputs by watching the command (Linux)",
		field: func(s *Settings) value { return (*boolValue)(&s.Trace) }},
	{Name: "steps", Group: GroupKey,
		Help:  "always run the command, and trace each program that it starts as a call of its own (Linux)",
		field: func(s *Settings) value { return (*boolValue)(&s.Steps) }},
	{Name: "driver", Arg: "NAME", Group: GroupKey,
		Help:  "with --steps, always run this program, and consider those that it starts",
		field: func(s *Settings) value { return (*listValue)(&s.Drivers) }},
	{Name: "repeatable", Arg: "NAME", Group: GroupKey,
		Help:  "with --steps, replay this program or script after one run, with no proof; NAME may be a glob",
		field: func(s *Settings) value { return (*listValue)(&s.Repeatable) }},
	{Name: "ignore-env", Arg: "GLOB", Group: GroupKey, Reach: Ambient,
		Help:  "variables that don't count with --trace, and that --pure-env passes on",
		field: func(s *Settings) value { return (*listValue)(&s.IgnoreEnvs) }},
	{Name: "pure-env", Group: GroupKey,
		Help:  "give the command only PATH, HOME, the locale and the like, and the variables of -e and --ignore-env",
		field: func(s *Settings) value { return (*boolValue)(&s.PureEnv) }},

	{Name: "output", Short: "o", Arg: "PATH|GLOB", Group: GroupOutputs, path: homePath,
		Help:  "files or directories that the command makes, and a hit restores",
		field: func(s *Settings) value { return (*listValue)(&s.Outputs) }},
	{Name: "clean", Group: GroupOutputs,
		Help:  "the outputs are disposable: remove them before a run, and let a hit replace anything in them",
		field: func(s *Settings) value { return (*boolValue)(&s.Clean) }},
	{Name: "strict", Group: GroupOutputs, Reach: Ambient,
		Help:  "fail on a damaged entry rather than run the command again, and if --audit finds a difference",
		field: func(s *Settings) value { return (*boolValue)(&s.Strict) }},

	{Name: "audit", Arg: "SHARE", Implied: "100%", Group: GroupOutputs, Reach: Ambient,
		Help:  "in place of a hit, run the command and warn if its result differs; SHARE is a percentage of the hits",
		field: func(s *Settings) value { return (*shareValue)(&s.Audit) }},

	{Name: "cache-exit", Arg: "CODES", Group: GroupStoring,
		Help:  "exit codes to store and replay: 0,1 or 0-3 or any",
		field: func(s *Settings) value { return (*exitCodesValue)(&s.CacheExit) }},
	{Name: "skip-empty", Group: GroupStoring,
		Help:  "don't store a run with no stdout and no outputs",
		field: func(s *Settings) value { return (*boolValue)(&s.SkipEmpty) }},
	{Name: "entry-size-limit", Arg: "SIZE", Group: GroupStoring, Reach: Ambient, defaultText: "max-size",
		Help:  "deliver a larger result, but don't store it",
		field: func(s *Settings) value { return (*sizeValue)(&s.EntrySizeLimit) }},
	{Name: "stale-after", Alias: "ttl", Arg: "DURATION", Group: GroupStoring, Reach: Ambient,
		Help:  "an older entry is stale; without this, the value that it was stored with applies",
		field: func(s *Settings) value { return (*optionalDurationValue)(&s.StaleAfter) }},
	{Name: "next-time", Group: GroupStoring,
		Help:  "replay a stale entry at once, and refresh it in the background",
		field: func(s *Settings) value { return (*boolValue)(&s.NextTime) }},
	{Name: "max-age", Arg: "DURATION", Group: GroupStoring, Reach: Ambient,
		Help:  "never replay an older entry, not even with --next-time",
		field: func(s *Settings) value { return (*optionalDurationValue)(&s.MaxAge) }},
	{Name: "overwrite", Alias: "force", Group: GroupStoring, Reach: Ambient,
		Help:  "run and store, whatever is there",
		field: func(s *Settings) value { return (*boolValue)(&s.Overwrite) }},
	{Name: "skip-cache", Group: GroupStoring, Reach: Ambient,
		Help:  "run; neither read nor write the cache",
		field: func(s *Settings) value { return (*boolValue)(&s.SkipCache) }},
	{Name: "read-only", Group: GroupStoring, Reach: Ambient,
		Help:  "use hits, but store nothing",
		field: func(s *Settings) value { return (*boolValue)(&s.ReadOnly) }},
	{Name: "warm", Group: GroupStoring,
		Help:  "return at once, and run in the background unless a fresh entry exists",
		field: func(s *Settings) value { return (*boolValue)(&s.Warm) }},
	{Name: "wait-timeout", Arg: "DURATION", Group: GroupStoring, Reach: Ambient, defaultText: "never",
		Help:  "stop waiting for another process's run of this call, and run it here",
		field: func(s *Settings) value { return (*optionalDurationValue)(&s.WaitTimeout) }},
	{Name: "name", Arg: "NAME", Group: GroupStoring, defaultText: "the program's name",
		Help:  "the entry's name in ls, clear and stats; not in the key",
		field: func(s *Settings) value { return (*stringValue)(&s.Name) }},
	{Name: "tag", Short: "t", Arg: "TAG", Group: GroupStoring, Reach: Ambient,
		Help:  "a label to select the entry by; not in the key",
		field: func(s *Settings) value { return (*listValue)(&s.Tags) }},

	{Name: "max-size", Arg: "SIZE", Group: GroupStore, Reach: Personal,
		Help:  "evict to stay within this size",
		field: func(s *Settings) value { return (*sizeValue)(&s.MaxSize) }},
	{Name: "max-entries", Arg: "N", Group: GroupStore, Reach: Personal,
		Help:  "evict to stay within this many entries",
		field: func(s *Settings) value { return (*limitValue)(&s.MaxEntries) }},
	{Name: "min-free", Arg: "SIZE", Group: GroupStore, Reach: Personal, defaultText: "256MB; 16MB with --memory",
		Help:  "evict, or don't store, rather than leave the filesystem with less",
		field: func(s *Settings) value { return (*minSizeValue)(&s.MinFree) }},
	{Name: "eviction", Arg: "POLICY", Group: GroupStore, Reach: Personal, Choices: []string{"lru", "lfu", "lrs", "value", "none"},
		Help:  "what goes first: lru (least recently used), lfu (least often used), lrs (least recently stored), value (least time saved per byte) or none (store no more)",
		field: func(s *Settings) value { return (*stringValue)(&s.Eviction) }},
	{Name: "cleanup-stale", Group: GroupStore, Reach: Personal,
		Help:  "run gc in the background from time to time",
		field: func(s *Settings) value { return (*boolValue)(&s.CleanupStale) }},
	{Name: "cleanup-interval", Arg: "DURATION", Group: GroupStore, Reach: Personal,
		Help:  "the least time between two such runs of gc",
		field: func(s *Settings) value { return (*durationValue)(&s.CleanupInterval) }},
	{Name: "max-workers", Arg: "N", Group: GroupStore, Reach: Personal,
		Help:  "background runs at once across all processes, and threads for files and transfers in each",
		field: func(s *Settings) value { return (*workersValue)(&s.MaxWorkers) }},
	{Name: "inline-size", Arg: "SIZE", Group: GroupStore, Reach: Personal,
		Help:  "smaller streams live in the index, larger ones in files",
		field: func(s *Settings) value { return (*sizeValue)(&s.InlineSize) }},
	{Name: "enabled", Group: GroupStore, Reach: Personal,
		Help:  "when false, run only runs the command",
		field: func(s *Settings) value { return (*boolValue)(&s.Enabled) }},

	{Name: "remote", Arg: "URL", Group: GroupRemote, Reach: Personal, mayBeEmpty: true,
		Help:  "a shared cache behind the local one; empty for none",
		field: func(s *Settings) value { return (*remoteURLValue)(&s.Remote) }},
	{Name: "remote-mode", Arg: "MODE", Group: GroupRemote, Reach: Personal, Choices: []string{"read-write", "read-only", "write-only"},
		Help:  "read-write, read-only or write-only",
		field: func(s *Settings) value { return (*stringValue)(&s.RemoteMode) }},
	{Name: "remote-timeout", Arg: "DURATION", Group: GroupRemote, Reach: Personal,
		Help:  "the longest wait to connect, and the longest stall",
		field: func(s *Settings) value { return (*timeoutValue)(&s.RemoteTimeout) }},
	{Name: "sign-key", Arg: "FILE", Group: GroupRemote, Reach: Personal, path: absolutePath,
		Help:  "sign shared entries with this private key",
		field: func(s *Settings) value { return (*stringValue)(&s.SignKey) }},
	{Name: "trust-key", Arg: "FILE", Group: GroupRemote, Reach: Personal, path: absolutePath,
		Help:  "take only entries signed by one of these public keys, from a remote or import",
		field: func(s *Settings) value { return (*listValue)(&s.TrustKeys) }},

	{Name: "dir", Arg: "DIR", Group: GroupGeneral, Reach: Personal, path: absolutePath, defaultText: "cachier in the user's cache directory",
		Help:  "where the cache is",
		field: func(s *Settings) value { return (*stringValue)(&s.Dir) }},
	{Name: "memory", Group: GroupGeneral,
		Help:  "use the store in RAM: nothing reaches disk or a remote",
		field: func(s *Settings) value { return (*boolValue)(&s.Memory) }},
	{Name: "profile", Short: "p", Arg: "NAME", Group: GroupGeneral, Reach: Personal,
		Help:  "take settings from a profile",
		field: func(s *Settings) value { return (*stringValue)(&s.Profile) }},
	{Name: "verbose", Short: "v", Group: GroupGeneral, Reach: Ambient,
		Help:  "print every decision and its reason",
		field: func(s *Settings) value { return (*boolValue)(&s.Verbose) }},
	{Name: "quiet", Short: "q", Group: GroupGeneral, Reach: Ambient,
		Help:  "print no warnings",
		field: func(s *Settings) value { return (*boolValue)(&s.Quiet) }},
}

// commandSetting is the command that a profile may hold. It has no flag, so it is not in the table.
var commandSetting = Setting{
	Name: "command", Arg: "ARG", mayBeEmpty: true,
	field: func(s *Settings) value { return (*listValue)(&s.Command) },
}

package config

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	charset "golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/prereq"
	"github.com/cachier-cli/cachier/internal/units"
)

// sandbox gives the test a user's file with the given text, and an empty
// working directory. It returns the file's path.
func sandbox(t *testing.T, text string) string {
	t.Helper()
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, variablePrefix) {
			t.Setenv(name, "")
		}
	}
	path := filepath.Join(t.TempDir(), "config.toml")
	write(t, path, text)
	t.Setenv(configVariable, path)
	t.Chdir(t.TempDir())
	return path
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// tryLoad loads the settings with flags given as "name=value".
func tryLoad(flags ...string) (Settings, error) {
	var line CommandLine
	for _, flag := range flags {
		name, text, _ := strings.Cut(flag, "=")
		setting, err := Lookup(name)
		if err != nil {
			return Settings{}, err
		}
		line.Flags = append(line.Flags, Flag{setting, text})
	}
	return Load(line)
}

func load(t *testing.T, flags ...string) Settings {
	t.Helper()
	s, err := tryLoad(flags...)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// message returns an error's text followed by its hint.
func message(err error) string {
	if err == nil {
		return "no error"
	}
	if cure := hint.Of(err); cure != "" {
		return err.Error() + " / " + cure
	}
	return err.Error()
}

func TestEveryFieldHasOneSetting(t *testing.T) {
	var s Settings
	settings := map[uintptr]int{}
	for _, setting := range append(Table(), commandSetting) {
		settings[reflect.ValueOf(setting.field(&s)).Pointer()]++
	}
	for field, v := range reflect.ValueOf(&s).Elem().Fields() {
		if !slices.Contains([]string{"Shell", "ProfileDir", "EmptyTrust", "origins", "doubts"}, field.Name) && settings[v.UnsafeAddr()] != 1 {
			t.Errorf("%s has %d settings", field.Name, settings[v.UnsafeAddr()])
		}
	}
}

func TestPrecedence(t *testing.T) {
	sandbox(t, "")
	check := func(want time.Duration, from Source, flags ...string) {
		t.Helper()
		s := load(t, flags...)
		if s.StaleAfter != (units.Optional{Duration: want, Set: from != FromDefault}) || s.Origin("stale-after").Source != from {
			t.Errorf("stale-after = %v from %v, want %v from %v", s.StaleAfter, s.Origin("stale-after"), want, from)
		}
	}
	check(0, FromDefault)
	sandbox(t, "stale-after = 1\n[profile.p]\nttl = '2s'\n")
	check(time.Second, FromUserFile)
	check(2*time.Second, FromProfile, "profile=p")
	t.Setenv("CACHIER_STALE_AFTER", "3s")
	check(3*time.Second, FromEnvironment, "profile=p")
	check(0, FromFlag, "profile=p", "stale-after=0")
}

func TestListsAddUp(t *testing.T) {
	sandbox(t, "scope = 'file'\n[profile.p]\nscope = ['a', 2]\n")
	t.Setenv("CACHIER_SCOPE", "x,y")
	if got := load(t, "profile=p", "scope=flag").Scopes; !slices.Equal(got, []string{"file", "a", "2", "x,y", "flag"}) {
		t.Errorf("scopes = %q", got)
	}
}

func TestCallSettingsAreNotInherited(t *testing.T) {
	sandbox(t, "profile = 'p'\n[profile.p]\ninput = ['a']\ncommand = ['make']\nmax-age = '1m'\n")
	t.Setenv("CACHIER_OUTPUT", "out")
	s := load(t)
	if s.Inputs != nil || s.Outputs != nil || s.Command != nil || s.MaxAge != units.Some(time.Minute) {
		t.Errorf("got %+v", s)
	}
	if got := IgnoredVariables(); !slices.Equal(got, []string{"CACHIER_OUTPUT"}) {
		t.Errorf("ignored %q", got)
	}
}

func TestProjectFile(t *testing.T) {
	sandbox(t, "[profile.mine]\nname = 'user'\n")
	write(t, projectFileName, "[profile.mine]\nname = 'project'\n[profile.build]\ncommand = ['make', 'all']\n")
	root, _ := os.Getwd()
	if err := os.Mkdir("sub", 0o700); err != nil {
		t.Fatal(err)
	}
	t.Chdir("sub")
	if s := load(t, "profile=build"); s.ProfileDir != root || !slices.Equal(s.Command, []string{"make", "all"}) {
		t.Errorf("runs %q in %s", s.Command, s.ProfileDir)
	}
	if s := load(t, "profile=mine"); s.Name != "user" || s.ProfileDir != "" {
		t.Errorf("the project's profile displaced the user's: %+v", s)
	}
	t.Setenv("CACHIER_PROFILE", "build")
	if _, err := tryLoad(); !strings.Contains(message(err), `CACHIER_PROFILE: no profile "build"`) {
		t.Errorf("a default profile from the project's file: %s", message(err))
	}
}

func TestProjectFileSetsNothingPersonal(t *testing.T) {
	sandbox(t, "")
	for _, setting := range Table() {
		if setting.Group != GroupStore && setting.Group != GroupRemote && setting.Name != "dir" {
			continue
		}
		write(t, projectFileName, "[profile.p]\n"+setting.Name+" = '1'\n")
		load(t) // not even read without -p
		if _, err := tryLoad("profile=p"); !strings.Contains(message(err), "cachier.toml:2: a project's file can't set "+setting.Name) {
			t.Errorf("%s: %s", setting.Name, message(err))
		}
	}
}

func TestFileErrors(t *testing.T) {
	for text, want := range map[string]string{
		"\n\nmax_size = 1":                        `:3: unknown setting "max_size" / did you mean "max-size"?`,
		"[profile.a]\ninputs = []":                `:2: unknown setting "inputs" / did you mean "input"?`,
		"# c\nmax-size = 'big'":                   `:2: max-size: "big" is not a size: write it like`,
		"\nmax-size = 5GB":                        "with text in quotes",
		`dir = "C:\Users"`:                        "single quotes",
		"dir = “x”":                               "straight quotes",
		"eviction = 'fifo'":                       "lru, lfu, lrs, value, none",
		"max-workers = 0":                         "from 1 to",
		"max-size = [1, 2]":                       "one value",
		"input = ['a']":                           ":1: input belongs to one call",
		"ttl = 1\nstale-after = 2":                ":2: stale-after is already set on line 1",
		"[profile.a]\n[profile.a]":                ":2: profile \"a\" is already defined on line 1",
		"[profiles.a]":                            "unknown table [profiles.a]",
		"[[profile.a]]":                           ":1: a settings file can't hold an array of tables",
		"[profile.a]\ncommand = 'make all'":       ":2: command must be an array",
		"[profile.a]\nprofile = 'b'":              "can't name another",
		"\n# caf\xe9":                             ":2: the line is not UTF-8",
		"remote = 'u:hunter2@host'":               "is not a URL",
		"remote = redis://u:hunter2@host":         ":1: ",
		"scope = " + strings.Repeat("[", 100_000): ":1: ",
		strings.Repeat("#", int(maxFileSize)+1):   "larger than the limit of 1MB",
	} {
		sandbox(t, text)
		_, err := tryLoad()
		if got := message(err); !strings.Contains(got, want) || !strings.Contains(got, "config.toml") || strings.Contains(got, "hunter2") {
			t.Errorf("%.40q: got %s, want %s", text, got, want)
		}
	}
}

func savedForms() []encoding {
	little, big := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	return []encoding{
		{charset.Nop, true, "\n"}, {charset.Nop, false, "\r\n"}, {charset.Nop, false, "\r"}, {little, true, "\r\n"},
		{big, true, "\n"}, {little, false, "\r\n"}, {big, false, "\n"},
	}
}

func TestSavedFormsReadAlike(t *testing.T) {
	const text = "max-size = '1GB'\nscope = '''é\n😀'''\n[profile.p]\ninput = [\n 'a', # one\n]\n"
	path := sandbox(t, text)
	want := load(t, "profile=p")
	for _, form := range savedForms() {
		write(t, path, encoded(t, form, text))
		if got := load(t, "profile=p"); !reflect.DeepEqual(got, want) {
			t.Errorf("%+v gives %+v", form, got)
		}
	}
}

func TestPathsInFiles(t *testing.T) {
	path := sandbox(t, "dir = 'cache'\n[profile.p]\ninput = ['~/a', 'b']\n")
	home, err := os.UserHomeDir()
	if err != nil {
		prereq.Missing(t, "%v", err)
	}
	s := load(t, "profile=p")
	if s.Dir != filepath.Join(filepath.Dir(path), "cache") || !slices.Equal(s.Inputs, []string{home + "/a", "b"}) {
		t.Errorf("dir %s, inputs %q", s.Dir, s.Inputs)
	}
}

func TestNoHome(t *testing.T) {
	sandbox(t, "")
	for _, name := range []string{configVariable, "HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "LocalAppData", "AppData"} {
		t.Setenv(name, "")
	}
	if s := load(t); s.Dir != "" {
		t.Errorf("dir = %s", s.Dir)
	}
}

func encoded(t *testing.T, form encoding, text string) string {
	data, err := form.encode(text)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestRedact(t *testing.T) {
	for url, want := range map[string]string{
		"redis://host:6379/0?prefix=a":        "redis://host:6379/0?prefix=a",
		"redis://me:hunter2@host":             "redis://me:xxxxx@host",
		"redis://:hun/t#e@r2@host/0":          "redis://:xxxxx@host/0",
		"https://hunter2@host":                "https://xxxxx@host",
		"postgres://host?password=hunter2&a=": "postgres://host?password=xxxxx&a=",
		"postgres://host?password=hun@ter2":   "postgres://xxxxx",
		"redis://me:hun?ter2@host":            "redis://xxxxx",
		"me:hunter2@host":                     "me:xxxxx@host",
		"host=db password=hunter2":            "xxxxx",
		"file:///mnt/a@b":                     "file:///mnt/a@b",
	} {
		if got := Redact(url); got != want {
			t.Errorf("Redact(%s) = %s, want %s", url, got, want)
		}
	}
}

package tools

import (
	"errors"
	"os"
	"path"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// installed identifies a command line whose program is in /usr/bin.
func installed(words []string) *Program {
	file := "/usr/bin/" + path.Base(words[0])
	return Project{"/src"}.Identify(Exec{Executable: file, Path: file, Args: words, Dir: func() string { return "/src" }})
}

func TestRoleOf(t *testing.T) {
	for line, want := range map[string]Role{
		"gcc -c a.c":                          Unlisted,
		"/bin/sh -c true":                     Driver,
		"make -j8":                            Driver,
		"cmake -S . -B build":                 Orchestrator,
		"cmake":                               Orchestrator,
		"cmake -P a.cmake":                    Unlisted,
		"cmake --build build":                 Driver,
		"cmake -E":                            Quick,
		"cmake -E rm -f a":                    Quick,
		"cmake -E cmake_link_script link.txt": Driver,
		"npm ci":                              Unlisted,
		"npm install run":                     Unlisted,
		"npm --silent run build":              Driver,
		"npm --prefix web test":               Driver,
		"yarn build":                          Driver,
		"yarn install":                        Unlisted,
		"sed -n 1p":                           Quick,
		"[ -f a ]":                            Quick,
	} {
		words := strings.Fields(line)
		if got := installed(words).Role; got != want {
			t.Errorf("%s: role %d, want %d", line, got, want)
		}
	}
}

func TestEveryRowHasATraitAndAReason(t *testing.T) {
	for _, r := range table() {
		if reflect.ValueOf(r.is).IsZero() || r.why == "" {
			t.Errorf("the row of %q lacks a trait or a reason", r.names)
		}
	}
}

func TestTraitsThatDependOnArguments(t *testing.T) {
	hasCache := func(name string) func(Traits) bool {
		return func(t Traits) bool {
			return t.Caches != nil && slices.ContainsFunc(t.Caches(func(string) string { return "/" + name }), func(c Cache) bool { return strings.Contains(c.Path, name) && !strings.Contains(c.Path, "pytest-of-") })
		}
	}
	for _, c := range []struct {
		trait   string
		has     func(Traits) bool
		yes, no string
	}{
		{
			"asks", func(t Traits) bool { return t.Asks != "" },
			"date;date -u +%s;date -d yesterday;date --date=12:00;date -Idate;uuidgen;openssl rand 8;bash -c $RANDOM;flock -n f true",
			"date -ud @0;date -d@5;date --date=2020-01-02T03:04;date -r f;uuidgen --sha1;openssl dgst;dash -c $RANDOM;flock f true",
		},
		{
			"asks for chance", func(t Traits) bool { return t.Asks != "" },
			"pwgen -y 20;age-keygen;ssh-keygen -ted25519 -fkey;ssh-keygen -qC -l;wg genpsk;sort -uR;sort --random-sort",
			"age-keygen -y k;ssh-keygen -lf k;ssh-keygen -f k -y;ssh-keygen -Rhost;wg pubkey;sort -tR -k2;sort -R --random-source=f",
		},
		{
			"goes by the present", func(t Traits) bool { return t.Asks == TheTime },
			"find -mtime -1;find -newermt noon;fd --changed-within=1d;touch -dyesterday a;tar -N today -c a;git log --date=human;awk {print(systime())};openssl x509 -checkend 9;busybox date",
			"find -newer a;find -newermt 2001-02-03;touch --date=@1 a;touch -r a b;tar --mtime=./a -c a;tar --newer-mtime=2001-02-03 -c a;git log --since=2001-02-03;git log --date=iso;awk {srand(1)}",
		},
		{
			"is a build tool with these options", func(t Traits) bool { return t.IsBuildTool },
			"pandoc -o a.html a.md;pandoc -fdocx a.docx;javac A.java;protoc a.proto;jar cf a.jar;protoc --cpp_out=a_out a.proto;gcc -m64 -o a;clang --target=x86_64-windows-gnu -c a.c;nasm -f elf64",
			"pandoc -o a.docx;pandoc --to=epub3;pandoc -todt;pandoc -sF f;pandoc --defaults d;javac -processorpath p;protoc --plugin=p;go build -toolexec=x;dot -Tpdf;" +
				"dot -Gstart=random;protoc --go_out=.;protoc @args;gcc -fplugin=p;ccache gcc -o a.dll;clang -target x86_64-pc-windows-msvc;clang-tidy --load=p;python3 -m mypy --install-types",
		},
		{"has mypy's cache", hasCache(".mypy_cache"), "python3 -m mypy a", "python3 -m mypy --install-types"},
		{"has cargo's cache", hasCache(".global-cache"), "cargo build", "cargo clean;cargo +nightly -Z gc clean gc"},
		{
			"is a build tool", func(t Traits) bool { return t.IsBuildTool },
			"gcc;arm-none-eabi-gcc;clang++-18;x86_64-linux-gnu-gcc-ar-12;llvm-ar;avr-objcopy;ld.lld;go build;node /usr/lib/node_modules/vite/bin/vite.js build;node node_modules/.bin/../tsup/dist/cli-default.js;python3 -m mypy",
			"gen-random-strings;run-as;gcc-wrapper;go generate;go run .;node /usr/lib/node_modules/vite/bin/vite.js;node tsc;python3 gen.py",
		},
		{
			"runs tests", func(t Traits) bool { return t.RunsTests },
			"ctest;cargo +nightly test;cargo run;go -C d test;python3 -m pytest;python3 -mpytest;python3 -Bm pytest;bash build-aux/test-driver;node node_modules/jest/bin/jest.js;npm test",
			"cargo build;go build;python3 test.py;meson compile;npm run build",
		},
		{"relays", func(t Traits) bool { return t.Relays }, "head;shuf --random-source=f;sort -R --random-source=f", "python3"},
		{"lists", func(t Traits) bool { return t.ListsEnv }, "env;env -0;env -u A B=1;printenv A", "env node;env -u A B=1 make;env -Snode"},
		{
			"looks no further than types", func(t Traits) bool { return t.UseOf("/a/README", false)&^Modes == Types },
			"ls -F;ls -- a;find . -type f -name a;go vet", "ls -l;ls --full-time;ls -t;find . -size +1;go test;go -C d test;python3 ls;node find",
		},
		{"has pytest's cache", hasCache(".pytest_cache"), "python3.11 /usr/bin/pytest -q;python -W error -m pytest", "python3 -m pytest --lf;python3 -c pytest;pytest"},
		{"looks often", func(t Traits) bool { return t.LooksOften }, "cc1plus;ld;x86_64-linux-gnu-ld.bfd", "gcc;x86_64-linux-gnu-gdb"},
		{"has go's cache", hasCache("telemetry"), "go build", "go clean -cache;go -C d clean -cache"},
		{"has ccache's cache", hasCache("lock"), "ccache gcc -c a.c;ccache -O2 -c a.c", "ccache -sv;ccache -c;ccache -d dir -c -s"},
		{"has Python's cache", hasCache(bytecodeDir), "python3 a.py", "python3 -m compileall ."},
	} {
		for want, lines := range map[bool]string{true: c.yes, false: c.no} {
			for line := range strings.SplitSeq(lines, ";") {
				if words := strings.Fields(line); c.has(installed(words).Traits) != want {
					t.Errorf("%s: %s is not %v", line, c.trait, want)
				}
			}
		}
	}
}

func TestOnlyAnInstalledProgramHasLaxTraits(t *testing.T) {
	root := fsys.Real(t.TempDir())
	if err := errors.Join(os.Mkdir(root+"/venv", 0o700), os.WriteFile(root+"/venv/pyvenv.cfg", nil, 0o600), os.WriteFile(root+"/mypy.py", nil, 0o600)); err != nil {
		t.Fatal(err)
	}
	for line, want := range map[string]bool{
		"/usr/bin/test":                        true,
		"/usr/bin/test1":                       false,
		"/elsewhere/test":                      false,
		"@/build/bin/test":                     false,
		"@/node_modules/typescript/bin/tsc":    true,
		"/usr/bin/node /usr/lib/ts/tsc":        true,
		"/usr/bin/node tools/tsc":              false,
		"/usr/bin/node -e tsc":                 false,
		"@/node /usr/lib/ts/tsc":               false,
		"/usr/bin/python3 venv/bin/pytest":     true,
		"/usr/bin/python3 not-venv/bin/pytest": false,
		"/usr/bin/python3 -m pytest":           true,
		"/usr/bin/python3 -m mypy":             false,
	} {
		words := strings.Fields(strings.ReplaceAll(line, "@", root))
		p := Project{root}.Identify(Exec{Executable: words[0], Args: words, Dir: func() string { return root }})
		if lax := !p.UseOf("/a", false).Has(Dates); lax != want {
			t.Errorf("%s: lax is %t", line, lax)
		}
	}
	for file, want := range map[string]Naming{"/usr/bin/node": NoEvidence, root + "/node": MayRead, root + "/bin/sh": MayRead} {
		if got := (Project{root}).NamingIn(file); got != want {
			t.Errorf("%s: got naming %d, want %d", file, got, want)
		}
	}
}

func TestWhichCompilersHeedSourceDateEpoch(t *testing.T) {
	for executable, want := range map[string]bool{
		"/usr/lib/gcc/x86_64-linux-gnu/12/cc1plus": true,
		"/usr/lib/llvm-16/bin/clang":               true,
		"/opt/bin/clang-19":                        true,
		"/usr/lib/llvm-14/bin/clang":               false,
		"/usr/bin/clang":                           false,
		"/usr/bin/nasm":                            false,
	} {
		if HeedsEpoch(executable) != want {
			t.Errorf("%s: want %t", executable, want)
		}
	}
}

func TestAHintThatRecommendsAnAgeLimitSaysWhatItCosts(t *testing.T) {
	for _, r := range table() {
		if cure := r.is.SocketCure; strings.Contains(cure, "--stale-after") && !strings.Contains(cure, "a replay skips the request") {
			t.Errorf("the hint for %q is %q", r.names, cure)
		}
	}
}

func TestTheDateThatExpiresGoTestResultsCountsWithThem(t *testing.T) {
	log := t.TempDir() + "/1-d"
	if err := os.WriteFile(log, []byte("# test log\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	want := []string{"/c/01/1-a", "/c/testexpire.txt"}
	if got := goUnchecked(append([]string{log, "/c/trim.txt"}, want...), nil); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

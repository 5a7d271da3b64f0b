//go:build linux

package main

import (
	"maps"
	"slices"
	"strings"
)

// project is one line of the matrix.
type project struct {
	name    string
	needs   string // programs
	npm     bool   // it has npmPackages in its node_modules
	quick   bool   // CI runs it
	plainC  bool   // all that is cached is a C toolchain's work, which needs no --pure-env
	noShell bool   // the command is only words, and no shell runs it: one would make more variables count
	files   files
	prepare string // shell text that adds to the files before the first commit
	command string // shell text
	edit    string // shell text that changes the result
	// volatile has globs for the names of files that differ between two bare runs, or are a tool's own cache.
	volatile string
	// misses has the cure for each call that may miss.
	misses map[column]string
}

func (p project) needsGo() bool { return slices.Contains(strings.Fields(p.needs), "go") }

// help returns the flags, besides --root, with which two machines share the project's results.
func (p project) help() []string {
	if p.plainC {
		return nil
	}
	return pureEnv()
}

// mapRustPaths is shell text that keeps the home and the checkout out of what rustc writes. The last map that fits wins.
const mapRustPaths = `export RUSTFLAGS="--remap-path-prefix=$HOME=/home --remap-path-prefix=$PWD=."; `

type files map[string]string

func (f files) with(more files) files {
	all := maps.Clone(f)
	maps.Copy(all, more)
	return all
}

const npmPackages = `{
  "private": true,
  "dependencies": {
    "esbuild": "0.28.2", "eslint": "10.17.0", "jest": "30.5.2", "pnpm": "8.15.4", "prettier": "3.10.3",
    "typescript": "7.1.2", "vite": "8.4.4", "vitest": "4.1.12", "yarn": "1.22.22"
  }
}
`

func projects() []project {
	c := files{
		"src/main.c": "#include <stdio.h>\n#include \"word.h\"\nint main(void) { puts(word()); return 0; }\n",
		"src/word.c": "#include \"word.h\"\nconst char *word(void) { return \"one\"; }\n",
		"src/word.h": "const char *word(void);\n",
	}
	const editC = "sed -i s/one/two/ src/word.c"
	golang := files{
		"go.mod":            "module example\n\ngo 1.22\n",
		"main.go":           "package main\n\nimport \"example/word\"\n\nfunc main() { println(word.Word()) }\n",
		"word/word.go":      "package word\n\nfunc Word() string { return \"one\" }\n",
		"word/word_test.go": "package word\n\nimport \"testing\"\n\nfunc TestWord(t *testing.T) {\n\tif Word() != \"one\" {\n\t\tt.Error(Word())\n\t}\n}\n",
		"README.md":         "# Example\n",
	}
	python := files{
		"app/__init__.py":    "",
		"app/word.py":        "def word() -> str:\n    return 'one'\n",
		"main.py":            "import json\nfrom app.word import word\nprint(json.dumps(word()))\n",
		"tests/test_word.py": "from app.word import word\n\ndef test_word() -> None:\n    assert word() == 'one'\n",
		"pytest.ini":         "[pytest]\ntestpaths = tests\npythonpath = .\n",
	}
	// Python and mypy miss an edit that keeps the size, within a second of the last.
	const editPython = "sed -i s/one/three/ app/word.py"
	js := files{
		"package.json": `{"name": "example", "version": "1.0.0", "type": "module", "scripts": {"build": "node src/main.js >out.txt"}}` + "\n",
		"src/main.js":  "import { word } from \"./word.js\";\nconsole.log(word);\n",
		"src/word.js":  "export const word = \"one\";\n",
	}
	const editJS, tool = "sed -i s/one/two/ src/word.js", "node_modules/.bin/"
	const rebuilds = "the tool goes by times, and does its work again; with --steps its compiles hit"
	const holdsPath = "none is wanted: the result holds its checkout's path"
	listsPath := map[column]string{newJob: "--ignore-env PATH. Python lists its script's directory only to find modules, but that is on PATH, which then counts whole"}
	return []project{
		{name: "gcc", needs: "gcc", quick: true, plainC: true, noShell: true, files: c, command: "gcc -O2 src/main.c src/word.c -o app", edit: editC},
		{
			name: "make", needs: "gcc make", quick: true, command: "make -j2 -s", edit: editC,
			files:  c.with(files{"Makefile": "app: src/main.o src/word.o\n\t$(CC) $^ -o $@\nsrc/main.o src/word.o: src/word.h\n"}),
			misses: map[column]string{touched: rebuilds},
		},
		{
			name: "./configure", needs: "gcc autoconf", prepare: "autoconf; rm -r autom4te.cache", command: "./configure",
			files: c.with(files{
				"configure.ac": "AC_INIT([example], [1])\nAC_PROG_CC\nAC_CHECK_HEADERS([unistd.h])\nAC_CHECK_FUNCS([strdup])\nAC_CONFIG_FILES([Makefile])\nAC_OUTPUT\n",
				"Makefile.in":  "app:\n\t@CC@ @DEFS@ src/*.c -o one\n",
			}),
			edit: "sed -i s/one/two/ Makefile.in", volatile: "config.log", misses: map[column]string{newJob: holdsPath},
		},
		{
			name: "cmake", needs: "gcc cmake make", command: "cmake -S . -B build && cmake --build build", edit: editC,
			files:    c.with(files{"CMakeLists.txt": "cmake_minimum_required(VERSION 3.16)\nproject(example C)\nadd_executable(app src/main.c src/word.c)\n"}),
			volatile: "CMakeOutput.log CMakeConfigureLog.yaml",
			misses:   map[column]string{touched: rebuilds, newJob: holdsPath, unchanged: "none is needed: its second run still changes the build directory, and the fourth hits"},
		},
		{
			name: "meson", needs: "gcc meson ninja", command: "test -d build || meson setup build; ninja -j1 -C build", edit: editC,
			files:    c.with(files{"meson.build": "project('example', 'c')\nexecutable('app', 'src/main.c', 'src/word.c')\n"}),
			volatile: "meson-logs *.dat *.dat.prev .ninja_log .ninja_deps", misses: map[column]string{touched: rebuilds, newJob: holdsPath},
		},
		{name: "go build", needs: "go", quick: true, files: golang, command: "go build -trimpath -buildvcs=false -o out/app .", edit: "sed -i s/one/two/ word/word.go"},
		{name: "go test", needs: "go", files: golang, command: "go test . ./word", edit: "sed -i s/one/two/ word/word.go"},
		{name: "go vet", needs: "go", quick: true, files: golang, command: "go vet ./...", edit: "echo 'func f(i int) { i = i }' >>word/word.go"},
		{
			name: "cargo", needs: "cargo", command: mapRustPaths + "cargo build -q --offline", prepare: "cargo generate-lockfile -q --offline",
			files: files{
				"Cargo.toml":  "[package]\nname = \"example\"\nversion = \"1.0.0\"\nedition = \"2021\"\n",
				"src/main.rs": "fn main() { println!(\"{}\", example::word()); }\n",
				"src/lib.rs":  "pub fn word() -> &'static str { \"one\" }\n",
			},
			edit: "sed -i s/one/two/ src/lib.rs", volatile: "incremental *.rlib .rustc_info.json .fingerprint", misses: map[column]string{newJob: holdsPath},
		},
		{
			name: "javac", needs: "javac", command: "javac -d out src/Main.java src/Word.java", edit: "sed -i s/one/two/ src/Word.java",
			files: files{
				"src/Main.java": "class Main { public static void main(String[] args) { System.out.println(Word.word()); } }\n",
				"src/Word.java": "class Word { static String word() { return \"one\"; } }\n",
			},
		},
		{name: "python", needs: "python3", quick: true, files: python, command: "python3 main.py", edit: editPython, volatile: "__pycache__"},
		{name: "pytest", needs: "pytest", quick: true, files: python, command: "pytest -q", edit: editPython, volatile: "__pycache__ .pytest_cache", misses: listsPath},
		{name: "mypy", needs: "mypy", files: python, command: "mypy main.py app", edit: "sed -i s/str/bytes/ app/word.py", volatile: ".mypy_cache", misses: listsPath},
		{name: "npm run", needs: "npm", quick: true, files: js, command: "npm run build", edit: editJS},
		{
			name: "tsc", needs: "npm", npm: true, command: tool + "tsc", edit: "sed -i s/one/two/ src/word.ts",
			files: files{
				"tsconfig.json": `{"compilerOptions": {"outDir": "dist", "rootDir": "src", "strict": true, "types": []}, "include": ["src"]}` + "\n",
				"src/main.ts":   "import { word } from \"./word\";\nexport const length: number = word.length;\n",
				"src/word.ts":   "export const word: string = \"one\";\n",
			},
		},
		{
			name: "eslint", needs: "npm", npm: true, command: tool + "eslint src", edit: "echo 'var unused;' >>src/word.js",
			files: js.with(files{"eslint.config.js": "export default [{ rules: { \"no-unused-vars\": \"warn\" } }];\n"}),
		},
		{name: "prettier", needs: "npm", npm: true, files: js, command: tool + "prettier --check src", edit: "echo 'let  a' >>src/word.js"},
		{
			name: "vite", needs: "npm", npm: true, command: tool + "vite build", edit: editJS,
			files: js.with(files{"index.html": "<!doctype html>\n<script type=\"module\" src=\"/src/main.js\"></script>\n"}),
		},
		{name: "esbuild", needs: "npm", npm: true, files: js, command: tool + "esbuild src/main.js --bundle --outfile=dist/app.js --log-level=warning", edit: editJS},
		{
			name: "jest", needs: "npm", npm: true, command: tool + "jest", edit: editJS,
			files: files{
				"package.json":     `{"name": "example", "jest": {"roots": ["src"]}}` + "\n",
				"src/word.js":      "exports.word = \"one\";\n",
				"src/word.test.js": "test(\"word\", () => expect(require(\"./word\").word).toBe(\"one\"));\n",
			},
		},
		{
			name: "vitest", needs: "npm", npm: true, command: tool + "vitest run --dir src --reporter=default", edit: editJS,
			misses: map[column]string{newJob: holdsPath},
			files:  js.with(files{"src/word.test.js": "import { expect, test } from \"vitest\";\nimport { word } from \"./word.js\";\ntest(\"word\", () => expect(word).toBe(\"one\"));\n"}),
		},
		{
			name: "pandoc", needs: "pandoc", files: files{"book.md": "% Example\n\n# Chapter one\n"},
			command: "pandoc -s book.md -o book.html", edit: "sed -i s/one/two/ book.md",
		},
		{
			name: "git", quick: true, files: c, command: "git log -1 --format=%s:%T", edit: editC,
			misses: map[column]string{docsCommit: "none is wanted: the answer is another"},
		},
	}
}

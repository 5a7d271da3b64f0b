//go:build linux

package e2e

import (
	"os"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/prereq"
)

// TestTraceRealTools declares nothing, and requires of each tool a hit by the
// third run, restored outputs, a hit after an unrelated edit, and a miss with
// the right result after each relevant one.
func TestTraceRealTools(t *testing.T) {
	t.Parallel()
	const goProgram = "package main\n\nimport \"example/word\"\n\nfunc main() { println(word.Word) }\n"
	type edit struct{ shell, want string }
	for _, c := range []struct {
		name, needs, prepare string
		files                map[string]string
		command, output      string
		result, want         string // shell text that prints what the output means; empty means stdout
		edits                []edit
	}{
		{
			name: "gcc", needs: "gcc", command: "gcc -Iinclude -Ivendor main.c -o app", output: "app", result: "./app", want: "1",
			files: map[string]string{
				"main.c":         "#include <stdio.h>\n#include <outer.h>\nint main(void) { printf(\"%d\", N); }\n",
				"vendor/outer.h": "#include <n.h>\n", "vendor/n.h": "#define N 1\n", "include/other.h": "",
			},
			edits: []edit{{"echo '#define N 2' >vendor/n.h", "2"}, {"echo '#define N 3' >include/n.h", "3"}},
		},
		{
			name: "go", needs: "go", command: "go build -o bin/app ./app", output: "bin/app", result: "bin/app 2>&1", want: "one",
			files: map[string]string{
				"go.mod": "module example\n\ngo 1.22\n", "app/main.go": goProgram, "word/word.go": "package word\n\nvar Word = \"one\"\n",
			},
			prepare: "go build -o /dev/null ./app && mkdir bin && touch -d '1 hour ago' */*.go",
			edits: []edit{
				{"sed -i s/one/two/ word/word.go", "two"},
				{`echo 'package word; func init() { Word = "new" }' >word/new.go`, "new"},
			},
		},
		{
			name: "python", needs: "python3", command: "python3 main.py", output: "out/result", result: "cat out/result", want: "1",
			files: map[string]string{
				"main.py":         "import json, pkg.value\nopen('out/result', 'w').write(json.dumps(pkg.value.N))\n",
				"pkg/__init__.py": "", "pkg/value.py": "N = 1\n", "out/result": "",
			},
			prepare: "python3 main.py && ls pkg/__pycache__/value*", // from now on Python only examines the source
			edits:   []edit{{"echo 'N = 22' >pkg/value.py", "22"}},
		},
		{
			name: "node", needs: "node", command: "node main.js", output: "result", result: "cat result", want: "far",
			files: map[string]string{
				"main.js":                   "require('fs').promises.writeFile('result', require('./lib/use'))\n",
				"lib/use.js":                "module.exports = require('dep')\n",
				"node_modules/dep/index.js": "module.exports = 'far'\n",
			},
			edits: []edit{
				{"sed -i s/far/FAR/ node_modules/dep/index.js", "FAR"},
				{`mkdir lib/node_modules && echo 'module.exports = "near"' >lib/node_modules/dep.js`, "near"},
			},
		},
		{
			name: "tar", needs: "tar", command: "tar -c --sort=name -f all.tar src", output: "all.tar", result: "tar -xOf all.tar", want: "ab",
			files: map[string]string{"src/a": "a", "src/deep/b": "b"},
			edits: []edit{{"printf B >src/deep/b", "aB"}, {"printf c >src/deep/c", "aBc"}, {"touch -d 2001-02-03 src/a", "aBc"}},
		},
		{
			name: "sed", needs: "sed", command: "sed -i -f script text", result: "cat text", want: "new one",
			files: map[string]string{"text": "old one", "script": "s/old/new/"},
			edits: []edit{{"echo old two >text", "new two"}, {"echo s/new/newer/ >script", "newer two"}},
		},
		{
			name: "git", needs: "git", command: "git describe --abbrev=0", want: "v1",
			prepare: "git init -q && git commit -q --allow-empty -m 1 && git tag -am 1 v1",
			edits: []edit{
				{"git commit -q --allow-empty -m 2 && git tag -am 2 v2", "v2"},
				{"git pack-refs --all && git checkout -q v1", "v1"},
			},
		},
		{
			name: "static", needs: "go", command: "./copy", output: "to", result: "cat to", want: "1",
			files: map[string]string{
				"from":    "1",
				"copy.go": "package main\n\nimport \"os\"\n\nfunc main() { b, _ := os.ReadFile(\"from\"); os.WriteFile(\"to\", b, 0o644) }\n",
			},
			prepare: "CGO_ENABLED=0 go build copy.go",
			edits:   []edit{{"echo 2 >from", "2"}},
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			switch c.needs {
			case "gcc":
				prereq.CCompiler(t, "gcc")
			case "python3":
				prereq.Python(t, "json")
			default:
				prereq.Program(t, c.needs)
			}
			s := newSandbox(t)
			s.write("notes", "unrelated")
			for name, content := range c.files {
				s.write(name, content)
			}
			s.sh(c.prepare).exits(0)
			// call reports whether the command ran.
			var last result
			call := func(want string) bool {
				t.Helper()
				before := s.runCount()
				last = s.cachier(append([]string{"run", "-v", "--trace", "-x", s.tallyFile(), "--", "tally"}, strings.Fields(c.command)...)...).exits(0)
				got := last.stdout
				if c.result != "" {
					got = s.sh(c.result).exits(0).stdout
				}
				if strings.TrimSpace(got) != want || strings.Contains(last.stderr, "not stored") {
					t.Fatalf("got %q, want %q\n%s", got, want, last.stderr)
				}
				return s.runCount() > before
			}
			mustHit := func(when string) {
				t.Helper()
				if call(c.want) {
					t.Fatalf("it ran %s\n%s", when, last.stderr)
				}
			}
			call(c.want)
			call(c.want)
			mustHit("a third time")
			s.write("notes", "still unrelated")
			mustHit("after an unrelated edit")
			if c.output != "" {
				check(t, os.Remove(s.path(c.output)))
			} else if text, ok := c.files["text"]; ok {
				s.write("text", text)
			}
			mustHit("to bring its output back")
			for _, e := range c.edits {
				if s.sh(e.shell).exits(0); !call(e.want) {
					t.Fatalf("it hit after %s", e.shell)
				}
			}
		})
	}
}

//go:build unix

package e2e

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/prereq"
)

var recipeTests = map[string]func(s *sandbox, example string){
	"A shell prompt":              promptRecipe,
	"An fzf preview":              previewRecipe,
	"An API token":                tokenRecipe,
	"A Makefile":                  makefileRecipe,
	"npm scripts":                 npmRecipe,
	"A git hook":                  hookRecipe,
	"A script that caches itself": scriptRecipe,
	"GitHub Actions":              gitHubRecipe,
	"GitLab":                      gitLabRecipe,
	"Any other CI system":         ciRecipe,
	"A data pipeline":             pipelineRecipe,
}

// TestRecipes runs the example under each heading of docs/recipes.md.
func TestRecipes(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join(moduleRoot, "docs", "recipes.md"))
	check(t, err)
	sections := strings.Split(string(page), "\n## ")[1:]
	if len(sections) != len(recipeTests) {
		t.Errorf("the page has %d recipes, and there are %d tests", len(sections), len(recipeTests))
	}
	for _, section := range sections {
		title, _, _ := strings.Cut(section, "\n")
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			fenced := strings.Split(section, "```")
			if len(fenced) != 3 || recipeTests[title] == nil {
				t.Fatal("a recipe needs one example, and a test")
			}
			_, example, _ := strings.Cut(fenced[1], "\n")
			if runtime.GOOS != "linux" && (strings.Contains(example, "--memory") || strings.Contains(example, "--steps")) {
				t.Skip("it needs Linux")
			}
			s := newSandbox(t)
			s.setenv("PATH", strings.Join([]string{filepath.Join(s.state, "bin"), binDir, os.Getenv("PATH")}, ":"))
			recipeTests[title](s, example)
		})
	}
}

// install puts a shell script first on the PATH.
func (s *sandbox) install(name, script string) {
	s.write(filepath.Join(s.state, "bin", name), "#!/bin/sh\n"+script+"\n")
}

// countRunsOf makes every later run of a real program count.
func (s *sandbox) countRunsOf(program string) {
	path := prereq.Program(s.t, program)
	s.install(program, `exec tally '`+path+`' "$@"`)
}

func promptRecipe(s *sandbox, example string) {
	prereq.Program(s.t, "git")
	s.sh("git init -q . && touch a").ok()
	s.countRunsOf("git")
	prompt := example + "changes"
	s.sh(prompt).ok().prints("1\n")
	s.write("b", "")
	s.setenv("FAKE_CLOCK_SHIFT", "2m")
	s.sh(prompt).ok().prints("1\n")
	s.eventually("the prompt is refreshed", func() bool { return s.sh(prompt).ok().stdout == "2\n" })
	s.write("c", "")
	s.setenv("FAKE_CLOCK_SHIFT", "1h")
	s.sh(prompt).ok().prints("3\n")
}

func previewRecipe(s *sandbox, example string) {
	prereq.Program(s.t, "git")
	s.sh("git init -q . && git commit -q --allow-empty -m one && git commit -q --allow-empty -m two").ok()
	s.countRunsOf("git")
	// This fzf passes over each line twice.
	s.install("fzf", `while read -r first rest; do
		preview=$(echo "$2" | sed "s/{1}/$first/")
		sh -c "$preview" && sh -c "$preview"
	done`)
	if shown := s.sh(example).ok().stdout; strings.Count(shown, "    one\n") != 2 || strings.Count(shown, "    two\n") != 2 {
		s.t.Errorf("the previews were %q", shown)
	}
	s.runs(3) // the log, and each commit once
}

func tokenRecipe(s *sandbox, example string) {
	s.install("gcloud", `tally echo "token-$CLOUDSDK_CORE_ACCOUNT"`)
	s.sh(example + "token; cd /; token").ok().prints("token-\ntoken-\n")
	s.runs(1)
	s.setenv("CLOUDSDK_CORE_ACCOUNT", "b")
	s.sh(example + "token").ok().prints("token-b\n")
	s.setenv("FAKE_CLOCK_SHIFT", "55m")
	s.sh(example + "token").ok()
	s.runs(3)
	s.sh(example + "logout; token").ok()
	s.runs(4)
	if exists(s.cacheDir()) {
		s.t.Error("the token reached the disk")
	}
}

func makefileRecipe(s *sandbox, example string) {
	prereq.Program(s.t, "make")
	prereq.CCompiler(s.t, "cc")
	s.countRunsOf("cc")
	s.write("Makefile", example)
	s.write("main.c", "#include \"n.h\"\nint main(void) { return N; }\n")
	s.write("n.h", "#define N 3\n")
	s.sh("make -s && ./app").warns(0).exits(3)
	s.sh("rm app main.o && make -s && ./app").warns(0).exits(3)
	s.runs(2)
	s.write("n.h", "#define N 4\n")
	s.sh("rm app main.o && make -s && ./app").warns(0).exits(4)
	s.runs(4)
}

func npmRecipe(s *sandbox, example string) {
	prereq.Program(s.t, "npm")
	prereq.Program(s.t, "node")
	s.install("tsc", "tally cp -R src/. dist")
	s.setenv("npm_config_update_notifier", "false")
	for name, content := range map[string]string{"package.json": example, "package-lock.json": "{}", "tsconfig.json": "{}", "src/a": "one"} {
		s.write(name, content)
	}
	s.sh("npm run -s build && rm -r dist && npm run -s build && cat dist/a").ok().prints("one")
	s.runs(1)
	s.write("src/a", "two")
	s.sh("npm run -s build && cat dist/a").ok().prints("two")
}

func hookRecipe(s *sandbox, example string) {
	prereq.Program(s.t, "git")
	prereq.Program(s.t, "make")
	s.write("Makefile", "lint:\n\ttally grep -q good a\n")
	s.write("a", "good")
	s.sh("git init -q .").ok()
	s.write(".git/hooks/pre-commit", example)
	check(s.t, os.Chmod(s.path(".git/hooks/pre-commit"), 0o755))
	s.sh("git add . && git commit -qm one && git commit -q --amend -m two").ok()
	s.runs(1)
	s.write("a", "bad")
	s.sh("git commit -qam three").exits(1)
}

func scriptRecipe(s *sandbox, example string) {
	s.countRunsOf("curl")
	s.write("page", "text")
	s.write("script", example)
	const call = `./script "file://$PWD/page"`
	s.sh("chmod +x script && " + call + " && " + call).ok().prints("texttext")
	s.runs(1)
	s.write("script", example+"echo more\n")
	s.sh(call).ok().prints("textmore\n")
}

// ciJobs plays two jobs on different commits. between is shell text that makes the second's machine of the first's.
func ciJobs(s *sandbox, variables, script, between string) {
	prereq.Program(s.t, "make")
	prereq.CCompiler(s.t, "gcc")
	// This assembler puts its process's id in each object, so equal bytes mean that the compiler didn't run.
	const checkOut = `mkdir -p "$dir" && cd "$dir" && echo 'int a;' >a.c && echo "int job$n;" >b.c &&
		printf 'all: a.o b.o\n%%.o: %%.c\n\t@gcc -B. -c $<\n' >Makefile &&
		printf '#!/bin/sh\nexec as --defsym pid=$$ "$@"\n' >as && chmod +x as`
	job := func(n string) []string {
		return strings.Split(s.sh("set -e; unset CACHIER_DIR XDG_CACHE_HOME; export CI=true; n="+n+"; "+variables+"; "+checkOut+"\n"+script+"\ncksum <a.o; nm -g b.o").ok().stdout, "\n")
	}
	first := job("1")
	s.sh(between).ok()
	if second := job("2"); second[0] != first[0] || !strings.HasSuffix(second[1], " job2") {
		s.t.Errorf("the first job made %q, and the second %q", first, second)
	}
}

// yamlValue returns what follows lead on the one line that has it.
func yamlValue(s *sandbox, example, lead string) string {
	_, rest, found := strings.Cut(example, lead)
	if !found {
		s.t.Fatalf("the example lacks %q", lead)
	}
	value, _, _ := strings.Cut(rest, "\n")
	return value
}

func gitHubRecipe(s *sandbox, example string) {
	kept := yamlValue(s, example, "path: ")
	ciJobs(s, "dir=work; export GITHUB_SHA=commit-$n GITHUB_RUN_ID=$n", yamlValue(s, example, "run: "),
		"mv "+kept+" saved && rm -r work ~/.cache && mkdir ~/.cache && cp -R saved "+kept)
}

func gitLabRecipe(s *sandbox, example string) {
	kept := strings.Trim(yamlValue(s, example, "paths: "), "[]")
	ciJobs(s, "dir=$PWD/runner$n; export CI_PROJECT_DIR=$dir CI_COMMIT_SHA=commit-$n CI_JOB_ID=$n; export CACHIER_DIR="+yamlValue(s, example, "CACHIER_DIR: "),
		yamlValue(s, example, "script:\n    - "), "mkdir runner2 && cp -R runner1/"+kept+" runner2 && rm -r runner1")
}

func ciRecipe(s *sandbox, example string) {
	prereq.Program(s.t, "make")
	job := func(name string) result {
		s.write(name+"/src/page", "text\n")
		s.write(name+"/Makefile", "dist:\n\ttally cp -R src dist\n")
		s.setenv("CACHIER_DIR", filepath.Join(s.state, name))
		return s.sh("set -e; cd " + name + "\n" + example + "grep -q text dist/page")
	}
	job("first").ok()
	saved := s.read("first/ci-cache.tar.zst")
	s.write("second/ci-cache.tar.zst", saved)
	job("second").ok()
	s.runs(1)
	s.write("third/ci-cache.tar.zst", saved[:len(saved)/2])
	job("third").exits(0).warns(1)
	s.runs(2)
}

func pipelineRecipe(s *sandbox, example string) {
	for _, program := range []string{"curl", "sort", "awk"} {
		s.countRunsOf(program)
	}
	s.write("source.csv", "b,2\na,1\nb,2\n")
	s.write("report.awk", "{ sum += $1 } END { print sum }\n")
	s.setenv("SALES_URL", "file://"+s.path("source.csv"))
	s.sh(example).ok().prints("3\n")
	s.sh(example).ok().prints("3\n")
	s.runs(3)
	s.setenv("FAKE_CLOCK_SHIFT", "25h")
	s.sh(example).ok().prints("3\n")
	s.runs(4)
	s.write("report.awk", "END { print NR }\n")
	s.sh(example).ok().prints("2\n")
	s.runs(5)
}

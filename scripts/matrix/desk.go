//go:build linux

package main

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

// jobVariables has what each CI system sets. {n} is the job's number, and {sha} its commit. {dir} and {own} are the machine's.
var jobVariables = map[string]string{
	"github": `GITHUB_ACTIONS=true GITHUB_SHA={sha} GITHUB_WORKFLOW_SHA={sha} GITHUB_RUN_ID=1700000000{n} GITHUB_RUN_NUMBER={n}
		GITHUB_RUN_ATTEMPT=1 GITHUB_REF=refs/heads/topic-{n} GITHUB_REF_NAME=topic-{n} GITHUB_ACTOR=author-{n} GITHUB_JOB=build
		GITHUB_EVENT_NAME=push GITHUB_REPOSITORY=example/project GITHUB_SERVER_URL=https://git.invalid GITHUB_WORKSPACE={dir}
		GITHUB_EVENT_PATH={own}/job/event.json GITHUB_ENV={own}/job/env-{n} GITHUB_OUTPUT={own}/job/output-{n} GITHUB_PATH={own}/job/path-{n}
		GITHUB_STEP_SUMMARY={own}/job/summary-{n} RUNNER_NAME=runner-100{n} RUNNER_OS=Linux RUNNER_TEMP={own}/job
		RUNNER_TRACKING_ID=tracking-{n} ImageVersion=20260101.{n}.0 INVOCATION_ID={n}`,
	"gitlab": `GITLAB_CI=true CI_COMMIT_SHA={sha} CI_COMMIT_REF_NAME=topic-{n} CI_COMMIT_BRANCH=topic-{n} CI_JOB_ID=900000000{n}
		CI_JOB_TOKEN=job-token-{n} CI_PIPELINE_ID=800000000{n} CI_JOB_STARTED_AT=2026-01-0{n}T00:00:00Z CI_PROJECT_DIR={dir}
		CI_REPOSITORY_URL=https://ci:job-token-{n}@git.invalid/project CI_RUNNER_ID={n} GITLAB_USER_LOGIN=author-{n} HOSTNAME=runner-100{n}`,
	"jenkins": `JENKINS_URL=https://ci.invalid/ JENKINS_NODE_COOKIE=node-cookie-{n} BUILD_ID={n} BUILD_NUMBER={n} BUILD_TAG=jenkins-project-{n}
		BUILD_URL=https://ci.invalid/job/project/{n}/ RUN_DISPLAY_URL=https://ci.invalid/job/project/{n}/display JOB_NAME=example-project
		EXECUTOR_NUMBER={n} NODE_NAME=agent-{n} WORKSPACE={dir} GIT_COMMIT={sha} GIT_BRANCH=topic-{n} BRANCH_NAME=topic-{n}`,
}

const gitAsAuthor = "git -c user.name=Author -c user.email=author@example.invalid"

// desk is a project on a machine, where a person or a CI job works on it.
type desk struct {
	project
	machine
	top       string
	base, env []string
}

// newTop makes a temporary directory that the other machine's user can enter.
func newTop() string {
	top := rig.Must(os.MkdirTemp("", "cachier-matrix-"))
	rig.Check(os.Chmod(top, 0o755))
	return top
}

// newDesks makes the project's repository, with the commits "first", "docs" and "edit", and sets up both machines.
func newDesks(p project, top string, as account) (first, other *desk) {
	first, other = newDesk(p, firstMachine(top), top), newDesk(p, otherMachine(top, as), top)
	for _, dir := range []string{first.own, top + "/tmp", top + "/remote"} {
		rig.Check(os.Mkdir(dir, 0o755))
	}
	if p.npm {
		mustRun("cp", "-a", *npmDir+"/node_modules", first.own)
	}
	for name, content := range p.files {
		rig.Write(first.dir+"/"+name, content)
	}
	rig.Write(first.dir+"/docs/first.md", "# First\n")
	first.sh(`commit() { git add -A; ` + gitAsAuthor + ` commit -qm "$1"; git tag "$1"; }
		git init -q -b main; ` + cmp.Or(p.prepare, ":") + `; commit first
		echo '# Second' >docs/second.md; commit docs
		` + p.edit + `; commit edit
		git clone -q --bare . ` + first.own + "/origin")
	if p.needsGo() {
		// CI jobs keep Go's cache too, and without it each would compile the standard library.
		first.sh("GOCACHE=" + first.own + "/go-build " + p.command + " || :")
	}
	mustRun("cp", "-a", first.own, other.own)
	other.take(other.own)
	return first, other
}

// neededVariables are the same on both machines, and some tool needs each of them.
func neededVariables() []string {
	return []string{"npm_config_update_notifier=false", "RUSTUP_HOME=" + rustupHome(), "CGO_ENABLED=0"}
}

// pureEnv returns the flags that withhold all variables but the needed ones.
func pureEnv() []string {
	flags := []string{"--pure-env"}
	for _, variable := range neededVariables() {
		name, _, _ := strings.Cut(variable, "=")
		flags = append(flags, "-e", name)
	}
	return flags
}

func newDesk(p project, m machine, top string) *desk {
	base := slices.Concat(rig.Environ(binDir(), m.home), []string{"TMPDIR=" + top + "/tmp", "CACHIER_DIR=" + m.own + "/cache"}, neededVariables(), m.variables)
	return &desk{project: p, machine: m, top: top, base: base, env: base}
}

// start returns a command that runs in the checkout, as the machine's user.
func (d *desk) start(env []string, words ...string) *exec.Cmd {
	words = slices.Concat(d.enter, []string{"env"}, words)
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Dir, cmd.Env = d.dir, env
	return cmd
}

func (d *desk) sh(script string) string {
	out, err := d.start(d.base, "sh", "-ec", script).CombinedOutput()
	if err != nil {
		rig.Failf("%s: %v: %s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

// sit takes over from the other desk. The temporary directory has one path on both machines, but nothing passes through it.
func (d *desk) sit() {
	rig.Check(os.RemoveAll(d.top + "/tmp"))
	rig.Check(os.Mkdir(d.top+"/tmp", 0o755))
	d.take(d.top+"/tmp", d.top+"/remote")
}

// clone begins anew: nothing is left of earlier work but the remote.
func (d *desk) clone(commit string) {
	d.sit()
	dirs := []string{d.home, d.home + "/bin", d.dir, d.own + "/bin", d.own + "/cache", d.own + "/job"}
	for _, dir := range dirs {
		rig.Check(os.RemoveAll(dir))
		rig.Check(os.MkdirAll(dir, 0o755))
	}
	d.take(dirs...)
	d.env = d.base
	d.sh("git init -q -b main")
	d.pull(commit)
	// Whether the clock ticks between two files of a checkout is chance, and it would decide their order by time.
	d.sh("git ls-files -z | xargs -0 touch -r .git/HEAD")
	if d.npm { // as after npm ci, they are all new
		d.sh("cp -al " + d.own + "/node_modules .; find node_modules -type f -exec touch {} +")
	}
	if d.needsGo() {
		d.sh("mkdir ~/.cache; cp -al " + d.own + "/go-build ~/.cache")
	}
}

func (d *desk) pull(commit string) {
	d.sh("git fetch -q --depth 1 " + d.own + "/origin tag " + commit + "; git checkout -q " + commit)
}

func (d *desk) beginJob(number int, commit string) {
	d.clone(commit)
	rig.Write(d.own+"/job/event.json", "{}\n") // pnpm fails without it.
	fill := strings.NewReplacer("{n}", strconv.Itoa(number), "{sha}", d.sh("git rev-parse HEAD"), "{dir}", d.dir, "{own}", d.own)
	d.env = slices.Concat(d.base, []string{"CI=true", "CACHIER_REMOTE=file://" + d.top + "/remote"}, strings.Fields(fill.Replace(jobVariables[*system])))
}

func (d *desk) clean() { d.sh("git clean -qfdx -e /node_modules") }

// touch dates the sources anew, in the opposite order to git's.
func (d *desk) touch() {
	for _, name := range slices.Backward(strings.Split(d.sh("git ls-files"), "\n")) {
		time.Sleep(10 * time.Millisecond)
		d.sh("touch " + name)
	}
}

var (
	colours = regexp.MustCompile(`\x1b\[[0-9;]*m`)
	timings = regexp.MustCompile(`\(cached\)|,? estimated \d+ s| \(\d+(\.\d+)? m?s\)|\d+(\.\d+)? ?m?s\b|\d\d:\d\d:\d\d`)
)

// steady removes what differs between any two runs of a tool.
func steady(output string) string {
	return timings.ReplaceAllString(colours.ReplaceAllString(output, ""), "")
}

// call runs the project's command after the words of wrapper.
func (d *desk) call(wrapper []string) (r result) {
	var stdout, stderr bytes.Buffer
	words := []string{"sh", "-c", d.command}
	if d.noShell {
		words = strings.Fields(d.command)
	}
	cmd := d.start(d.env, slices.Concat(wrapper, words)...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); !errors.As(err, new(*exec.ExitError)) {
		rig.Check(err)
	}
	for line := range strings.Lines(stderr.String()) {
		if message, ours := strings.CutPrefix(line, "cachier: "); ours {
			r.messages = append(r.messages, strings.TrimSpace(message))
		} else {
			r.stderr += line
		}
	}
	r.code, r.stdout, r.stderr = cmd.ProcessState.ExitCode(), steady(stdout.String()), steady(r.stderr)
	r.files = d.snapshot()
	return r
}

// snapshot describes each file, less those whose names match the project's volatile.
func (d *desk) snapshot() map[string]string {
	files := map[string]string{}
	rig.Check(filepath.WalkDir(d.dir, func(path string, e fs.DirEntry, err error) error {
		rig.Check(err)
		skip := slices.ContainsFunc(strings.Fields(".git node_modules "+d.volatile), func(glob string) bool {
			return rig.Must(filepath.Match(glob, e.Name()))
		})
		switch {
		case skip && e.IsDir():
			return fs.SkipDir
		case skip:
			return nil
		}
		content, _ := os.ReadFile(path) // a directory has none
		target, _ := os.Readlink(path)
		files[path[len(d.dir):]] = fmt.Sprintf("%v %x %s", rig.Must(e.Info()).Mode(), sha256.Sum256(content), target)
		return nil
	}))
	return files
}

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

// jobVariables has what each CI system sets. {n} is the job's number, and {sha} its commit.
var jobVariables = map[string]string{
	"github": `GITHUB_ACTIONS=true GITHUB_SHA={sha} GITHUB_WORKFLOW_SHA={sha} GITHUB_RUN_ID=1700000000{n} GITHUB_RUN_NUMBER={n}
		GITHUB_RUN_ATTEMPT=1 GITHUB_REF=refs/heads/topic-{n} GITHUB_REF_NAME=topic-{n} GITHUB_ACTOR=author-{n} GITHUB_JOB=build
		GITHUB_EVENT_NAME=push GITHUB_REPOSITORY=example/project GITHUB_SERVER_URL=https://git.invalid GITHUB_WORKSPACE={top}/project
		GITHUB_EVENT_PATH={top}/job/event.json GITHUB_ENV={top}/job/env-{n} GITHUB_OUTPUT={top}/job/output-{n} GITHUB_PATH={top}/job/path-{n}
		GITHUB_STEP_SUMMARY={top}/job/summary-{n} RUNNER_NAME=runner-100{n} RUNNER_OS=Linux RUNNER_TEMP={top}/job
		RUNNER_TRACKING_ID=tracking-{n} ImageVersion=20260101.{n}.0 INVOCATION_ID={n}`,
	"gitlab": `GITLAB_CI=true CI_COMMIT_SHA={sha} CI_COMMIT_REF_NAME=topic-{n} CI_COMMIT_BRANCH=topic-{n} CI_JOB_ID=900000000{n}
		CI_JOB_TOKEN=job-token-{n} CI_PIPELINE_ID=800000000{n} CI_JOB_STARTED_AT=2026-01-0{n}T00:00:00Z CI_PROJECT_DIR={top}/project
		CI_REPOSITORY_URL=https://ci:job-token-{n}@git.invalid/project CI_RUNNER_ID={n} GITLAB_USER_LOGIN=author-{n} HOSTNAME=runner-100{n}`,
	"jenkins": `JENKINS_URL=https://ci.invalid/ JENKINS_NODE_COOKIE=node-cookie-{n} BUILD_ID={n} BUILD_NUMBER={n} BUILD_TAG=jenkins-project-{n}
		BUILD_URL=https://ci.invalid/job/project/{n}/ RUN_DISPLAY_URL=https://ci.invalid/job/project/{n}/display JOB_NAME=example-project
		EXECUTOR_NUMBER={n} NODE_NAME=agent-{n} WORKSPACE={top}/project GIT_COMMIT={sha} GIT_BRANCH=topic-{n} BRANCH_NAME=topic-{n}`,
}

const gitAsAuthor = "git -c user.name=Author -c user.email=author@example.invalid"

// desk is where a project is worked on, by a person or by a CI job.
type desk struct {
	project
	top, dir  string
	base, env []string
}

// newDesk makes the project's repository, with the commits "first", "docs" and "edit".
func newDesk(p project, top string) *desk {
	d := &desk{project: p, top: top, dir: top + "/project"}
	home := rig.Must(os.UserHomeDir())
	d.base = append(rig.Environ(rig.Must(filepath.Abs(*bin)), top+"/home"),
		"TMPDIR="+top+"/tmp", "CACHIER_DIR="+top+"/cache", "npm_config_update_notifier=false",
		"RUSTUP_HOME="+cmp.Or(os.Getenv("RUSTUP_HOME"), home+"/.rustup"),
		// CI jobs keep Go's cache too, and without it each would compile the standard library.
		"GOCACHE="+cmp.Or(os.Getenv("GOCACHE"), rig.Must(os.UserCacheDir())+"/go-build"), "CGO_ENABLED=0")
	d.env = d.base
	if p.npm {
		rig.Check(exec.Command("cp", "-a", *npmDir+"/node_modules", top).Run())
	}
	for name, content := range p.files {
		rig.Write(d.dir+"/"+name, content)
	}
	rig.Write(d.dir+"/docs/first.md", "# First\n")
	d.sh(`commit() { git add -A; ` + gitAsAuthor + ` commit -qm "$1"; git tag "$1"; }
		git init -q -b main; ` + cmp.Or(p.prepare, ":") + `; commit first
		echo '# Second' >docs/second.md; commit docs
		` + p.edit + `; commit edit
		git clone -q --bare . ../origin`)
	return d
}

func (d *desk) sh(script string) string {
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir, cmd.Env = d.dir, d.base
	out, err := cmd.CombinedOutput()
	if err != nil {
		rig.Failf("%s: %v: %s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

// clone begins anew on another machine: nothing is left of the last one but the remote.
func (d *desk) clone(commit string) {
	for _, name := range []string{"project", "home", "tmp", "cache", "job"} {
		rig.Check(os.RemoveAll(d.top + "/" + name))
		rig.Check(os.Mkdir(d.top+"/"+name, 0o755))
	}
	d.env = d.base
	d.sh("git init -q -b main; git fetch -q --depth 1 ../origin tag " + commit + "; git checkout -q " + commit)
	if d.npm { // as after npm ci, they are all new
		d.sh("cp -al " + d.top + "/node_modules .; find node_modules -type f -exec touch {} +")
	}
}

func (d *desk) beginJob(number int, commit string) {
	d.clone(commit)
	fill := strings.NewReplacer("{n}", strconv.Itoa(number), "{sha}", d.sh("git rev-parse HEAD"), "{top}", d.top)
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
	cmd := exec.Command("env", slices.Concat(wrapper, []string{"sh", "-c", d.command})...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = d.dir, d.env, &stdout, &stderr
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

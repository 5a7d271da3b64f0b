package cmd

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/proc"
)

// Background work is this same command line again, detached, with a variable
// that says which job to do in place of the call. One with no key is the periodic clean-up.
const jobVariable = "_CACHIER_JOB"

// takeJob reads this process's job, if it has one, and hides it from the command.
func takeJob(s *config.Settings) (job call.Job, ok bool) {
	fields := strings.SplitN(os.Getenv(jobVariable), " ", 4)
	if len(fields) < 4 {
		return job, false
	}
	_ = os.Unsetenv(jobVariable)
	job.Key, _ = digest.ParseKey(fields[0])
	job.Refresh, job.IgnoresStdin, s.Remote = fields[1] == "true", fields[2] == "true", fields[3]
	return job, true
}

func (p *program) detach(s *config.Settings, job call.Job, stdin *os.File) error {
	// The remote's URL may hold a password, so it travels in the environment.
	args := slices.Clone(p.args)
	for i, arg := range p.ownArgs() {
		if arg == "--remote="+s.Remote || arg == s.Remote && i > 0 && args[i-1] == "--remote" {
			args[i] = strings.TrimSuffix(arg, s.Remote) + config.Redact(s.Remote)
		}
	}
	env := call.Unnested(os.Environ()).With(jobVariable, fmt.Sprintf("%s %t %t %s", job.Key, job.Refresh, job.IgnoresStdin, s.Remote))
	return proc.Detach(args, env, stdin)
}

func (p *program) doJob(s *config.Settings, job call.Job) error {
	if job.Key.IsZero() {
		_ = os.Chdir(s.Dir) // it may take a while, and must not keep the caller's directory busy
		return p.local(s).CleanUp()
	}
	p.engine(s).RunJob(p.newCall(s), job)
	return nil
}

// cleanUpIfDue starts a detached gc, at most once in each interval.
func (p *program) cleanUpIfDue(s *config.Settings) {
	index := p.cache.Index
	if index == nil || !s.CleanupStale || s.ReadOnly || !index.CleanupDue(s.CleanupInterval) || !index.MarkCleanup() {
		return
	}
	if err := p.detach(s, call.Job{}, nil); err != nil {
		p.Notef("can't start the periodic clean-up: %v", err)
	}
}

package engine

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/lock"
	"github.com/cachier-cli/cachier/store"
)

// Background work is this same command line again, detached, with a variable
// that says which job to do in place of the call.
const jobVariable = "_CACHIER_JOB"

type jobKind string

const (
	jobRefresh jobKind = "refresh"
	jobWarm    jobKind = "warm"
	jobCleanup jobKind = "cleanup"
)

type job struct {
	kind jobKind
	key  digest.Key
	// marked says that the entry to replace was known to ignore its stdin.
	marked bool
}

func (j job) keepsMark(key digest.Key) bool { return j.marked && j.key == key }

// takeJob reads this process's job, if it has one, and hides it from the command.
func takeJob(s *config.Settings) job {
	fields := strings.SplitN(os.Getenv(jobVariable), " ", 4)
	if len(fields) < 4 {
		return job{}
	}
	_ = os.Unsetenv(jobVariable)
	key, _ := digest.ParseKey(fields[1])
	s.Remote = fields[3]
	return job{kind: jobKind(fields[0]), key: key, marked: fields[2] == "true"}
}

func (e *Engine) detach(j job, stdin *os.File) error {
	// The remote's URL may hold a password, so it travels in the environment.
	remote, args := e.settings.Remote, slices.Clone(os.Args[1:])
	for i, arg := range args {
		if arg == "--remote="+remote || arg == remote && i > 0 && args[i-1] == "--remote" {
			args[i] = strings.TrimSuffix(arg, remote) + config.Redact(remote)
		}
	}
	env := append(userEnviron(), fmt.Sprintf("%s=%s %s %t %s", jobVariable, j.kind, j.key, j.marked, remote))
	if from := e.origin; from != nil {
		// The arguments mean what they do where they were given.
		if err := os.Chdir(from.dir); err != nil {
			return err
		}
		defer os.Chdir(e.settings.ProfileDir) //nolint:errcheck // we were there a moment ago
		env = append(slices.DeleteFunc(env, func(v string) bool { return strings.HasPrefix(v, "PWD=") }), "PWD="+from.pwd)
	}
	return proc.Detach(args, env, stdin)
}

// start has a detached process do a job for this call, unless one is at it.
func (c *call) start(j job) error {
	if c.settings.ReadOnly {
		c.notef("no background run: --read-only was given")
		return nil
	}
	if c.locks.Held(lock.Background, c.key) {
		c.notef("a background run is under way already")
		return nil
	}
	var stdin *os.File
	if c.input.keyed {
		// It gets a copy, since the caller's offset and content go on changing.
		var err error
		if stdin, err = c.newSpool(); err != nil {
			return err
		}
		defer closeSpool(stdin)
		if _, err := io.Copy(io.NewOffsetWriter(stdin, 0), io.NewSectionReader(c.input.File(), 0, math.MaxInt64)); err != nil {
			return err
		}
	}
	c.notef("starting a background run")
	return c.detach(j, stdin)
}

func (c *call) refresh(old *entry.Entry) {
	if err := c.start(job{kind: jobRefresh, key: c.key, marked: old.IgnoresStdin}); err != nil {
		c.log(store.RefreshFailed, err.Error())
		c.fault(fmt.Errorf("can't refresh the entry: %w", err))
	}
}

func (c *call) warm() error {
	if !c.input.keyed {
		// The background run has no stdin, whatever ours is.
		c.input.Stdin = proc.NullStdin()
	}
	if c.hasFresh() {
		c.notef("nothing to warm: %s is fresh", c.key.Short())
		return nil
	}
	if _, err := proc.LookPath(c.args[0]); err != nil {
		return err
	}
	if err := c.start(job{kind: jobWarm, key: c.key}); err != nil {
		c.fault(fmt.Errorf("can't warm the cache: %w", err))
	}
	return nil
}

func (c *call) hasFresh() bool {
	found, stale, ok := c.find()
	return ok && !stale && c.blobs.CheckStreams(found.Streams) == nil
}

// doJob is the detached process's work.
func (e *Engine) doJob() error {
	if err := e.open(); err != nil {
		return err
	}
	if e.job.kind == jobCleanup {
		return e.cleanUp()
	}
	c, err := e.newCall()
	defer c.close()
	if c.key = e.job.key; err == nil {
		err = c.runInBackground()
	}
	if err != nil {
		c.log(store.RefreshFailed, err.Error())
	}
	return err
}

func (c *call) runInBackground() error {
	if err := c.readStdin(true); err != nil {
		return err
	}
	claim, err := c.locks.Try(lock.Background, c.holder())
	if claim == nil {
		return err
	}
	defer claim.Release()
	place, err := c.locks.Worker(c.settings.MaxWorkers)
	if err != nil {
		return err
	}
	defer place.Release()

	// The inputs may have changed while the job was queued.
	if err := c.computeKey(); err != nil {
		return err
	}
	for !c.awaitTurn() {
		c.notef("another call has run; looking again")
	}
	if c.hasFresh() || c.consultRemote() && c.hasFresh() {
		return nil
	}
	if old, err := c.index.Lookup(c.key); err == nil && c.job.kind == jobRefresh {
		// A caller with no limits of its own went by these, and must find them again.
		c.inherited = &old.Freshness
	}
	run, err := c.execute()
	if err == nil {
		c.keep(run)
	}
	return err
}

// cleanUpIfDue starts a detached gc, at most once in each interval.
func (e *Engine) cleanUpIfDue() {
	s := e.settings
	if e.index == nil || !s.CleanupStale || s.ReadOnly || !e.index.CleanupDue(s.CleanupInterval) || !e.index.MarkCleanup() {
		return
	}
	if err := e.detach(job{kind: jobCleanup}, nil); err != nil {
		e.notef("can't start the periodic clean-up: %v", err)
	}
}

func (e *Engine) cleanUp() error {
	only, err := e.locks.Cleaner()
	if only == nil {
		return err
	}
	defer only.Release()
	// It may take a while, and must not keep the caller's directory busy.
	err = os.Chdir(e.dir)
	_, failed := e.GC(GCOptions{})
	return errors.Join(err, failed)
}

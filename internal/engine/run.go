package engine

import (
	"errors"
	"fmt"

	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
	"github.com/cachier-cli/cachier/store"
)

// Run answers the call from the cache, or runs its command. An error that comes
// with a zero Exit is cachier's own; otherwise the Exit stands as well. Where
// the cache is not used, the command may replace this process.
func (e *Engine) Run() (proc.Exit, error) {
	exit, err := e.run()
	if failed, ok := errors.AsType[*proc.StartError](err); ok {
		exit.Code = failed.Code
	}
	return exit, err
}

// run is the main path.
func (e *Engine) run() (proc.Exit, error) {
	if e.job.kind != "" {
		return proc.Exit{}, e.doJob()
	}
	c, err := e.prepare()
	defer c.close()
	switch {
	case err != nil:
		return c.bypass(err)
	case e.settings.Warm:
		return proc.Exit{}, c.warm()
	}
	defer e.cleanUpIfDue()

	for turn := false; ; {
		// The second look matters: whoever held the lock may have just stored this result.
		if hit, err := c.lookup(); err != nil {
			return proc.Exit{}, err
		} else if hit != nil {
			return c.replay(hit)
		}
		if !turn {
			turn = c.awaitTurn()
		} else if !c.consultRemote() {
			break
		}
	}
	c.noteMiss()
	run, err := c.execute()
	if err != nil {
		return c.bypass(err)
	}
	c.keep(run)
	return run.Exit, run.WriteErr
}

// unasked is a reason to leave the cache alone that the user gave, and needs no warning of.
type unasked string

func (u unasked) Error() string { return string(u) }

// prepare takes a call as far as its key. It returns the call even with an error.
func (e *Engine) prepare() (*call, error) {
	if !e.settings.Enabled {
		e.settings.Clean = false
	}
	c, err := e.newCall()
	if len(c.args) == 0 {
		return c, usage("--key names the result, but run still needs a command", "no command given")
	}
	if err == nil || !e.settings.Enabled {
		err = e.switchedOff()
	}
	if err == nil {
		err = e.checkRemoteURL()
	}
	if err == nil {
		err = e.open()
	}
	if err == nil {
		err = c.readStdin(true)
	}
	if err == nil {
		err = c.computeKey()
	}
	return c, err
}

func (e *Engine) switchedOff() error {
	switch {
	case !e.settings.Enabled:
		return unasked("the cache is disabled")
	case e.settings.SkipCache:
		return unasked("--skip-cache was given")
	case tracer.Nested():
		return unasked("this call is part of a traced command")
	}
	return nil
}

// bypass runs the command as if cachier weren't there, unless why is a mistake in the call.
func (c *call) bypass(why error) (proc.Exit, error) {
	if isUsage(why) {
		return proc.Exit{}, why
	}
	outcome := "running uncached"
	if c.settings.Warm {
		outcome = "nothing to warm"
	}
	if _, chosen := errors.AsType[unasked](why); chosen {
		c.notef("%s: %v", outcome, why)
	} else {
		c.fault(fmt.Errorf("%s: %w", outcome, why))
		c.log(store.NotStored, why.Error())
	}
	if c.settings.Warm {
		return proc.Exit{}, nil
	}
	command, err := c.command()
	if err != nil {
		return proc.Exit{}, err
	}
	c.held.Release()
	c.Close()
	if c.input.relayed {
		result, err := proc.Run(command)
		return result.Exit, errors.Join(err, result.WriteErr)
	}
	return proc.Exec(command)
}

package cmd

import (
	"os"
	"path/filepath"
	"syscall"

	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
)

// newCall gathers what the engine may know of this process.
func (p *program) newCall(s *config.Settings) call.Call {
	dir, _ := syscall.Getwd()
	c := call.Call{
		Args: s.Command, Dir: filepath.ToSlash(dir), Env: os.Environ(), Options: s, Host: host{p, s},
		Streams: proc.Streams{In: os.Stdin, Out: os.Stdout, Err: os.Stderr},
		Caller:  call.Caller{PID: os.Getpid(), Group: proc.Group(), Traced: tracer.Nested()},
	}
	if s.Shell != "" {
		c.Args = proc.Shell(s.Shell)
	}
	if s.ProfileDir != "" {
		p.Notef("the profile runs in %s", s.ProfileDir)
		c.Dir, c.Env = fsys.Real(s.ProfileDir), c.Env.With("PWD", s.ProfileDir)
	}
	if s.Trace {
		c.Caller.Umask, c.Caller.Descriptors = tracer.Umask(), tracer.Inherited()
	}
	return c
}

// host starts a call's processes as children of this one.
type host struct {
	program  *program
	settings *config.Settings
}

func (host) Run(c proc.Command) (proc.Result, error) { return proc.Run(c) }

func (host) Trace(c proc.Command, o tracer.Options) (tracer.Result, error) { return tracer.Run(c, o) }

func (h host) Exec(c proc.Command) (proc.Exit, error) {
	h.program.cache.Close()
	return proc.Exec(c)
}

func (h host) Detach(job call.Job, stdin *os.File) error {
	return h.program.detach(h.settings, job, stdin)
}

//go:build !linux || !(amd64 || arm64)

package tracer

import (
	"errors"

	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/steps/choice"
)

// Available says why no command can be traced here.
func Available() error { return errors.New("tracing needs Linux on amd64 or arm64") }

// Nested reports whether this process is part of a traced command.
func Nested() bool { return false }

// UsingCache has no tracer to tell.
func UsingCache() {}

// Umask is of no account where nothing is traced.
func Umask() int { return 0 }

// Run does not start c.
func Run(proc.Command, Options) (Result, error) { return Result{}, Available() }

// Inherited has nothing to describe where nothing is traced.
func Inherited() []string { return nil }

// RunBuild does not start c.
func RunBuild(proc.Command, choice.Rules, func(*Step)) (Built, error) { return Built{}, Available() }

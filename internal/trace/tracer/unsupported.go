//go:build !linux || !(amd64 || arm64)

package tracer

import (
	"errors"

	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/steps/choice"
)

// Available returns an error, because this system does not support tracing.
func Available() error { return errors.New("tracing needs Linux on amd64 or arm64") }

// Nested reports false, because no command is traced on this system.
func Nested() bool { return false }

// UsingCache does nothing, because there is no tracer to tell.
func UsingCache() {}

// Umask returns zero. Only the key of a traced call has the mask.
func Umask() int { return 0 }

// Run returns Available's error, and does not start the command.
func Run(proc.Command, Options) (Result, error) { return Result{}, Available() }

// Inherited returns nil. Only the key of a traced call has the inherited files.
func Inherited() []string { return nil }

// RunBuild returns Available's error, and does not start the command.
func RunBuild(proc.Command, choice.Rules, func(*Step)) (Built, error) { return Built{}, Available() }

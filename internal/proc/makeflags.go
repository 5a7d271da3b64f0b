package proc

import "github.com/cachier-cli/cachier/internal/makeflags"

// withoutJobServer returns env less its mentions of make's job server, which
// will be gone, or whose descriptors will be other files.
func withoutJobServer(env []string) []string { return makeflags.WithoutJobs(env) }

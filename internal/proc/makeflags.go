package proc

import (
	"strings"

	"github.com/cachier-cli/cachier/internal/makeflags"
)

// withoutJobServer returns env less its mentions of make's job server, which
// will be gone, or whose descriptors will be other files.
func withoutJobServer(env []string) []string { return makeflags.WithoutJobs(env) }

func dropJobWords(flags string) string {
	return strings.TrimPrefix(withoutJobServer([]string{"MFLAGS=" + flags})[0], "MFLAGS=")
}

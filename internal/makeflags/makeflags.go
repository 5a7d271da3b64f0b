// Package makeflags reads MAKEFLAGS and the similar variables in which make and cargo pass their
// options to child processes. Among the options is the address of the job server, which limits how many
// jobs run at once. The address is either the path of a FIFO or a pair of inherited descriptors.
package makeflags

import (
	"fmt"
	"slices"
	"strings"
)

var flagVariables = [...]string{"MAKEFLAGS", "MFLAGS", "CARGO_MAKEFLAGS"}

// WithoutJobs returns a copy of env without the options that limit parallel jobs (-j, -l, --jobs) or
// name the job server.
func WithoutJobs(env []string) []string {
	env = slices.Clone(env)
	for i, variable := range env {
		if name, flags, _ := strings.Cut(variable, "="); slices.Contains(flagVariables[:], name) {
			options, variables := split(flags)
			env[i] = name + "=" + strings.Join(append(slices.DeleteFunc(options, isJobOption), variables...), " ")
		}
	}
	return env
}

func isJobOption(word string) bool {
	short := strings.TrimRight(word, "0123456789.")
	return short == "-j" || short == "-l" || strings.HasPrefix(word, "--jobs")
}

// FIFOs returns the paths of the job servers that the environment names as FIFOs.
func FIFOs(getenv func(string) string) (paths []string) {
	for _, server := range jobServers(getenv) {
		if path, ok := strings.CutPrefix(server, "fifo:"); ok {
			paths = append(paths, strings.NewReplacer(`\\`, `\`, `\`, "").Replace(path))
		}
	}
	return paths
}

// Descriptors returns the read and write descriptors of the job servers that the environment names by
// descriptor.
func Descriptors(getenv func(string) string) (fds []int) {
	for _, server := range jobServers(getenv) {
		var r, w int
		if _, err := fmt.Sscanf(server, "%d,%d", &r, &w); err == nil {
			fds = append(fds, r, w)
		}
	}
	return fds
}

func jobServers(getenv func(string) string) (servers []string) {
	for _, name := range flagVariables {
		options, _ := split(getenv(name))
		for _, word := range options {
			if option, server, _ := strings.Cut(word, "="); option == "--jobserver-auth" || option == "--jobserver-fds" {
				servers = append(servers, server)
			}
		}
	}
	return servers
}

// split cuts flags into options at each blank that no backslash escapes. The rest of the text from a
// "--" on holds the user's variable assignments, and is returned uncut as the only element of
// variables.
func split(flags string) (options, variables []string) {
	begin := 0
	for i := 0; i <= len(flags); i++ {
		switch {
		case i+1 < len(flags) && flags[i] == '\\':
			i++
		case i == len(flags) || flags[i] == ' ' || flags[i] == '\t':
			word := flags[begin:i]
			if word == "--" {
				return options, []string{flags[begin:]}
			}
			if word != "" {
				options = append(options, word)
			}
			begin = i + 1
		}
	}
	return options, nil
}

package tools

import (
	"slices"
	"strings"
)

// first holds if the first argument is one of words.
func first(words ...string) func([]string) bool {
	return func(args []string) bool { return len(args) > 0 && slices.Contains(words, args[0]) }
}

// subcommand holds if the first argument that is no option is one of words.
// Valued lists the options that take the next argument as their value.
func subcommand(valued string, words ...string) func([]string) bool {
	return func(args []string) bool { return first(words...)(operands(args, valued)) }
}

// operands returns args from the first that is neither an option nor its value.
func operands(args []string, valued string) []string {
	for len(args) > 0 && strings.HasPrefix(args[0], "-") {
		if len(args) > 1 && slices.Contains(strings.Fields(valued), args[0]) {
			args = args[1:]
		}
		args = args[1:]
	}
	return args
}

// cmakeTool holds for "cmake -E" with one of words.
func cmakeTool(words ...string) func([]string) bool {
	return func(args []string) bool { return first("-E")(args) && first(words...)(args[1:]) }
}

func not(holds func([]string) bool) func([]string) bool {
	return func(args []string) bool { return !holds(args) }
}

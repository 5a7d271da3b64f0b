package tools

import (
	"slices"
	"strings"
	"time"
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

// cargoSubcommand is subcommand for cargo, which may be given a toolchain first, as in "cargo +nightly test".
func cargoSubcommand(words ...string) func([]string) bool {
	return func(args []string) bool {
		if len(args) > 0 && strings.HasPrefix(args[0], "+") {
			args = args[1:]
		}
		return subcommand("-C -Z --color --config", words...)(args)
	}
}

// cmakeTool holds for "cmake -E" with one of words.
func cmakeTool(words ...string) func([]string) bool {
	return func(args []string) bool { return first("-E")(args) && first(words...)(args[1:]) }
}

func not(holds func([]string) bool) func([]string) bool {
	return func(args []string) bool { return !holds(args) }
}

// option holds if an argument is one of the long options, with or without a
// value, or is a cluster of short options with one of letters in it.
func option(letters string, long ...string) func([]string) bool {
	return func(args []string) bool {
		return slices.ContainsFunc(args, func(arg string) bool {
			name, _, _ := strings.Cut(arg, "=")
			return slices.Contains(long, name) || isCluster(arg) && strings.ContainsAny(arg[1:], letters)
		})
	}
}

// shortOption holds if getopt would find one of letters. Valued has the letters that
// take a value, which may be joined to them and is then no cluster: -ted25519.
func shortOption(letters, valued string) func([]string) bool {
	return func(args []string) bool {
		for i := 0; i < len(args) && args[i] != "--"; i++ {
			cluster := args[i]
			if !isCluster(cluster) {
				continue
			}
			if at := strings.IndexAny(cluster, valued); at == len(cluster)-1 {
				i++
			} else if at >= 0 {
				cluster = cluster[:at+1]
			}
			if strings.ContainsAny(cluster, letters) {
				return true
			}
		}
		return false
	}
}

func isCluster(arg string) bool { return len(arg) > 1 && arg[0] == '-' && arg[1] != '-' }

// onlyLetters holds if every option is a short one among letters.
func onlyLetters(letters string) func([]string) bool {
	return func(args []string) bool {
		return !slices.ContainsFunc(args, func(arg string) bool {
			return strings.HasPrefix(arg, "-") && strings.Trim(arg[1:], letters+"-") != "" || len(arg) > 2 && arg[:2] == "--"
		})
	}
}

// onlyWords holds if every argument that begins with a dash is among words.
func onlyWords(words string) func([]string) bool {
	return func(args []string) bool {
		known := strings.Fields(words)
		return !slices.ContainsFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "-") && !slices.Contains(known, arg) })
	}
}

// mentions holds if one of texts is anywhere in an argument.
func mentions(texts ...string) func([]string) bool {
	return func(args []string) bool {
		all := strings.Join(args, " ")
		return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(all, text) })
	}
}

// hasNoCommand holds for the arguments of an env that only prints.
func hasNoCommand(args []string) bool {
	splits := func(arg string) bool { return strings.HasPrefix(arg, "-S") || strings.HasPrefix(arg, "--split-string") }
	isCommand := func(arg string) bool { return !strings.Contains(arg, "=") }
	return !slices.ContainsFunc(args, splits) && !slices.ContainsFunc(operands(args, "-u --unset -C --chdir"), isCommand)
}

// readsClock holds for the arguments of a date that is given no whole date, nor a file to take one from.
func readsClock(args []string) bool {
	for i, arg := range args {
		name, value, joined := strings.Cut(arg, "=")
		if isCluster(arg) {
			letters := strings.TrimLeft(arg[1:], "uR") + " "
			name, value, joined = "-"+letters[:1], strings.TrimSpace(letters[1:]), len(letters) > 2
		}
		if !joined && i+1 < len(args) {
			value = args[i+1]
		}
		switch name {
		case "-r", "--reference", "--version", "--help":
			return false
		case "-d", "--date":
			_, err := time.Parse(time.DateOnly, value[:min(len(value), len(time.DateOnly))])
			return err != nil && !strings.HasPrefix(value, "@")
		}
	}
	return true
}

// sortsAtRandom holds for the arguments of a sort that shuffles, with no --random-source to go by.
func sortsAtRandom(args []string) bool {
	shuffles := shortOption("R", "kSTto")(args) || mentions("--random-sort", "--sort=random")(args)
	return shuffles && !option("", "--random-source")(args)
}

// isCompile holds for the arguments of a ccache that is not told about its cache. Under a compiler's name, they are the compiler's.
func isCompile(args []string) bool {
	return len(args) > 1 && (!strings.HasPrefix(args[0], "-") || slices.Contains(args, "-c") && len(operands(args, "-d --dir")) > 0)
}

// scriptAfter returns a function that finds an interpreter's script, which is its first operand.
// Valued lists the options that take a value, and inline those that give the code in place of a script.
func scriptAfter(valued, inline string) func([]string) script {
	return func(args []string) script {
		rest := operands(args, valued)
		options := args[:len(args)-len(rest)]
		if len(rest) == 0 || slices.ContainsFunc(strings.Fields(inline), func(o string) bool { return slices.Contains(options, o) }) {
			return script{}
		}
		return script{name: rest[0], args: rest[1:]}
	}
}

// pythonScript finds what python runs: a file, or the module after -m.
func pythonScript(args []string) script {
	s := scriptAfter("-W -X", "-c")(args)
	s.isModule = s.name != "" && slices.Contains(args[:len(args)-len(s.args)-1], "-m")
	return s
}

// crateDirs finds where rustc is told to seek the crates that its dependencies need.
func crateDirs(args []string) (s Search) {
	for _, arg := range args {
		if dir, ok := strings.CutPrefix(strings.TrimPrefix(arg, "-L"), "dependency="); ok {
			s.Dirs = append(s.Dirs, dir)
		}
	}
	return s
}

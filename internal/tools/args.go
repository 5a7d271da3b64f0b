package tools

import (
	"path"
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
			return !isWholeDate(value)
		}
	}
	return true
}

// isWholeDate reports whether text names the same moment whenever it is read, unlike "yesterday" or "12:00".
func isWholeDate(text string) bool {
	_, err := time.Parse(time.DateOnly, text[:min(len(text), len(time.DateOnly))])
	return err == nil || strings.HasPrefix(text, "@")
}

// valueOf holds if one of the options has a value that satisfies is. The value may be the next argument, or be joined
// to a long option by "=", or directly to a short one.
func valueOf(options string, is func(value string) bool) func([]string) bool {
	return func(args []string) bool {
		for i, arg := range args {
			for name := range strings.FieldsSeq(options) {
				value, ok := strings.CutPrefix(arg, name)
				if ok && value == "" && i+1 < len(args) {
					value = args[i+1]
				} else if len(name) > 2 {
					value, ok = strings.CutPrefix(arg, name+"=")
				}
				if ok && is(value) {
					return true
				}
			}
		}
		return false
	}
}

// relativeDate holds if one of the options is given a date that is counted from the present. To tar, a value that
// begins with a dot or a slash is a file to take the date from.
func relativeDate(options string) func([]string) bool {
	return valueOf(options, func(value string) bool { return !isWholeDate(value) && strings.IndexAny(value, "./") != 0 })
}

// either holds if any of the conditions does.
func either(conditions ...func([]string) bool) func([]string) bool {
	return func(args []string) bool {
		return slices.ContainsFunc(conditions, func(holds func([]string) bool) bool { return holds(args) })
	}
}

// both holds if the two conditions do.
func both(a, b func([]string) bool) func([]string) bool {
	return func(args []string) bool { return a(args) && b(args) }
}

// hasWord holds if word is an argument, or stands between spaces in one, as in a shell's inline script.
func hasWord(word string) func([]string) bool {
	return func(args []string) bool { return slices.Contains(strings.Fields(strings.Join(args, " ")), word) }
}

// isPlainBuild holds for the arguments of a compiler, a linker or one of binutils, unless they ask for a plugin or for
// timings, or show that the result is in one of Windows' formats. The linker's -plugin is GCC's own, for LTO.
func isPlainBuild(args []string) bool {
	isWindowsFile := func(arg string) bool { return isAmong(path.Ext(arg), ".exe .dll .efi") }
	isMicrosoft := func(target string) bool {
		return strings.Contains(target, "-win") && !strings.HasSuffix(target, "-gnu")
	}
	return !slices.ContainsFunc(args, isWindowsFile) && !either(
		valueOf("-target --target", isMicrosoft),
		valueOf("-m", func(emulation string) bool { return isAmong(emulation, "i386pe i386pep arm64pe thumb2pe") }),
		mentions("-fplugin", "-fpass-plugin", "-ftime-report", "-ftime-trace", "--time-trace"),
		option("", "-wrapper", "-load"),
	)(args)
}

// shufflesSections holds for the arguments of an lld or a mold that picks its own seed for the order of sections.
func shufflesSections(args []string) bool {
	return slices.ContainsFunc(args, func(arg string) bool {
		return arg == "--shuffle-sections" || strings.HasPrefix(arg, "--shuffle-sections=") && strings.HasSuffix(arg, "=0")
	})
}

// usesProtocPlugin holds for the arguments of a protoc that starts a plugin. For --NAME_out it seeks one on PATH, unless
// it has that language built in. Its argument files hide the options.
func usesProtocPlugin(args []string) bool {
	const builtIn = "cpp csharp java kotlin objc php pyi python ruby descriptor_set dependency deterministic"
	return hasArgumentFile(args) || slices.ContainsFunc(args, func(arg string) bool {
		name, _, _ := strings.Cut(arg, "=")
		language, isOutput := strings.CutSuffix(strings.TrimPrefix(name, "--"), "_out")
		return name == "--plugin" || isOutput && strings.HasPrefix(name, "--") && !isAmong(language, builtIn)
	})
}

// hasOtherSettings holds if a bundler or a linter is given settings under a name such as webpack.prod.js. A trace
// searches only a name with ".config." in it for uses of the clock.
func hasOtherSettings(args []string) bool {
	return valueOf("-c --config", func(file string) bool {
		return file != "" && file[0] != '-' && !strings.Contains(path.Base(file), ".config.")
	})(args)
}

// gitReadsClock holds for the arguments of a git that selects or shows commits by their age.
func gitReadsClock(args []string) bool {
	return either(
		relativeDate("--since --after --until --before --since-as-filter --shallow-since"),
		valueOf("--date", func(format string) bool {
			return strings.Contains(format, "relative") || strings.Contains(format, "human")
		}),
		mentions("--relative-date", "%ar", "%cr", "%ah", "%ch", "date:relative", "date:human", "ago}", "@{yesterday"),
	)(args)
}

// writesFormat holds if one of the options names one of the formats, or a file with such an extension.
func writesFormat(options, formats string) func([]string) bool {
	return valueOf(options, func(value string) bool {
		words := strings.FieldsFunc(value, func(r rune) bool { return strings.ContainsRune(".:+-", r) })
		return slices.ContainsFunc(words, func(word string) bool { return isAmong(word, formats) })
	})
}

// omitsTimes holds for the arguments of a clang that puts no times in what it precompiles. Modules that it builds
// unasked always have them.
func omitsTimes(args []string) bool {
	return slices.Contains(args, "-fno-pch-timestamp") && !slices.Contains(args, "-fmodules")
}

// hasArgumentFile holds if some of the arguments are in a file, which is named after an @.
func hasArgumentFile(args []string) bool {
	return slices.ContainsFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "@") })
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
	options := args[:len(args)-len(operands(args, "-W -X"))]
	for i, option := range options {
		// The module may be joined to its option, and that to other letters: -mpytest, -Bm pytest.
		if before, module, found := strings.Cut(option, "m"); found && isCluster(option) && !strings.ContainsAny(before, "WXc") {
			args = slices.Concat([]string{"-m"}, strings.Fields(module), args[i+1:])
			break
		}
	}
	s := scriptAfter("-W -X", "-c")(args)
	s.isModule = s.name != "" && slices.Contains(args[:len(args)-len(s.args)-1], "-m")
	return s
}

// crateDirs finds where rustc is told to seek the crates that its dependencies need. It leaves out a directory that
// another -L may name too, since rustc may then take any crate there by its name alone.
func crateDirs(args []string) (s Search) {
	for _, arg := range args {
		dir, ok := strings.CutPrefix(strings.TrimPrefix(arg, "-L"), "dependency=")
		mayNameDir := func(value string) bool {
			other := value[strings.Index(value, "=")+1:]
			return !strings.HasPrefix(value, "dependency=") && (!path.IsAbs(other) || path.Clean(other) == dir)
		}
		if ok && !valueOf("-L", mayNameDir)(args) {
			s.Dirs = append(s.Dirs, dir)
		}
	}
	return s
}

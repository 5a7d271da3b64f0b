package tools

const (
	shells = "sh ash bash dash ksh mksh zsh"

	// The options that may stand, with a value, before a package manager's subcommand.
	npmOptions = "--prefix -C --dir --cwd -w --workspace --filter -F --loglevel --cache --registry --userconfig"
)

// table is all that is known of particular programs. It is a function so that a
// call which needs none of it pays nothing.
func table() []row {
	driver, quick := Traits{Role: Driver}, Traits{Role: Quick}
	return []row{
		// Programs that start others.
		{shells + " fish csh tcsh", nil, driver, "a shell's work is done by the programs that it starts"},
		{"make gmake bmake ninja samu just task", nil, driver, "it decides which commands to run"},
		{"cargo rustup", nil, driver, "it starts rustc and build scripts"},
		{"env xargs timeout nice ionice chrt taskset nohup setsid stdbuf time parallel", nil, driver, "it starts the command in its arguments"},
		{"cmake", first("--build", "--workflow"), driver, "it starts make or ninja"},
		{"cmake", first("-E"), quick, "its portable commands stand in for rm, cp, echo and the like"},
		{"cmake", cmakeTool("env", "chdir", "time", "cmake_link_script", "__run_co_compile"), driver, "it starts the command in its arguments or its script"},
		{"ctest", nil, driver, "it starts the tests"},
		{"meson", first("compile", "test"), driver, "it starts ninja, and the tests"},
		{"npm", subcommand(npmOptions, "run", "run-script", "test", "t", "start", "exec", "x"), driver, "it starts a package's script or program"},
		{"pnpm yarn", not(subcommand(npmOptions, "install", "i", "add", "remove", "update", "up", "upgrade", "pack", "publish", "fetch")), driver, "any word but its own subcommands names a script"},
		{"bun", first("run", "x"), driver, "it starts a package's script or program"},
		{"npx pnpx bunx npm-run-all run-s run-p cross-env", nil, driver, "it starts a package's script or program"},
		{"uv poetry pipenv pdm hatch", first("run"), driver, "it starts a command in the project's environment"},
		{"bundle", first("exec"), driver, "it starts a command in the project's environment"},

		// Programs that are too quick to cache, or whose result is not theirs to repeat.
		{"mkdir rmdir rm unlink cp mv ln link install touch chmod chown chgrp truncate mkfifo sync", nil, quick, "a replay would do the same work"},
		{"cat echo printf test [ true false expr seq yes tee pwd basename dirname readlink realpath printenv which", nil, quick, "it ends sooner than a lookup"},
		{"sed grep egrep fgrep awk gawk mawk tr head tail cut paste sort uniq wc comm join cmp diff tac rev nl fold fmt od", nil, quick, "a text filter ends sooner than a lookup, and often reads a pipe"},
		{"ls stat find du", nil, quick, "checking what it examined is the same work again"},
		{"sleep flock wait kill", nil, quick, "it waits for, or signals, something else"},
		{"date hostname id whoami groups logname nproc uname arch getconf ps df free uptime tty stty tput", nil, quick, "it reports on the system"},
		{"mktemp uuidgen mcookie", nil, quick, "it makes a unique name"},
	}
}

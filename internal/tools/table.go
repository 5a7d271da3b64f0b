package tools

import "strings"

const (
	shells = "sh ash bash dash ksh mksh zsh"
	// These shells have $RANDOM. An sh that is no link to another shell is BusyBox's, or is not known.
	drawingShells = "sh ash hush bash bash-static ksh lksh mksh mksh-static oksh loksh pdksh yash zsh zsh-static"

	filters = "cat head tail dd od hexdump xxd tr base32 base64 basenc strings cut fold sed grep awk gawk mawk cp tee shuf sort"
	npm     = "node:npm node:npm-cli.js node:npx node:npx-cli.js"
	pytest  = "python:pytest python:pytest-3 python:py.test"
	jest    = "node:jest node:jest.js"
	vitest  = "node:vitest node:vitest.mjs"
	vite    = "node:vite node:vite.js"
	webpack = "node:webpack node:webpack.js node:webpack-cli"
	tsup    = "node:tsup node:tsup-node"
	eslint  = "node:eslint node:eslint.js"

	// These are installed side by side with a version after the name, as python3.11 and clang-18 are.
	versioned = "python pypy perl ruby php node libnode.so ksh zsh clang-tidy pytest mypy scons"
	// The programs of a C, C++ or Fortran toolchain may have a version after the name, and a target or one of shortPrefixes before it.
	gcc           = "gcc g++ cc c++ cpp gfortran cc1 cc1plus cc1obj cc1objplus f951 lto1 lto-wrapper collect2"
	clang         = "clang clang++ clang-cpp flang flang-new"
	compilers     = gcc + " " + clang + " tcc"
	linkers       = "ld ld.bfd ld.gold ld.lld lld mold ld.mold"
	binutils      = "as ar ranlib nm objcopy objdump readelf readobj size strings strip addr2line c++filt cxxfilt elfedit dwp windres dlltool"
	toolchain     = compilers + " " + linkers + " " + binutils
	shortPrefixes = "avr msp430 gcc llvm"
	// After its processor, a target's name has a word that begins with one of these.
	targetSystems = "linux elf eabi mingw cygwin darwin freebsd netbsd openbsd solaris rtems wasi none"
	// What find can be asked that takes no more than a file's name and type.
	plainFind = "-name -iname -path -ipath -wholename -regex -iregex -type -maxdepth -mindepth -depth -prune -print -print0 -not -o -or -a -and -L -H -P -follow -quit"

	// What find can be asked that takes a file's time.
	findTimes = "-newer -printf -fprintf -ls -fls -mmin -mtime"
	// The options with which fd selects by time.
	fdTimes = "--changed-within --changed-before --changed-after --change-newer-than --change-older-than --newer --older"

	// The options that may stand, with a value, before a package manager's subcommand.
	npmOptions = "--prefix -C --dir --cwd -w --workspace --filter -F --loglevel --cache --registry --userconfig"
)

// table is all that is known of particular programs. It is a function so that a
// call which needs none of it pays nothing.
func table() []row {
	driver, quick, orchestrator := Traits{Role: Driver}, Traits{Role: Quick}, Traits{Role: Orchestrator}
	runsTests, buildTool := Traits{RunsTests: true}, Traits{IsBuildTool: true}
	asksTheTime := Traits{Asks: TheTime}
	goBuilds := subcommand("-C", "build", "vet", "install", "run", "list")
	return []row{
		// Programs that start others.
		{shells + " fish csh tcsh", nil, driver, "a shell's work is done by the programs that it starts"},
		{"make gmake bmake ninja samu just task", nil, driver, "it decides which commands to run"},
		{"cargo rustup", nil, driver, "it starts rustc and build scripts"},
		{"env xargs timeout nice ionice chrt taskset nohup setsid stdbuf time parallel", nil, driver, "it starts the command in its arguments"},
		{"cmake", not(option("", "-P", "--install", "--version", "--help", "--find-package")), orchestrator, "it configures a build, and starts the compiler to probe it"},
		{"cmake", first("--build", "--workflow"), driver, "it starts make or ninja"},
		{"cmake", first("-E"), quick, "its portable commands stand in for rm, cp, echo and the like"},
		{"cmake", cmakeTool("env", "chdir", "time", "cmake_link_script", "__run_co_compile"), driver, "it starts the command in its arguments or its script"},
		{"ctest", nil, driver, "it starts the tests"},
		{"meson", not(first("install", "introspect", "--internal", "--version")), orchestrator, "it configures a build, and starts the compiler to probe it"},
		{"meson", mentions("--internal exe", "--internal regenerate"), orchestrator, "it starts the command in its arguments, or configures again"},
		{"scons rake tox nox turbo nx mise", nil, orchestrator, "it decides which commands to run"},
		{"meson", first("compile", "test"), driver, "it starts ninja, and the tests"},
		{"npm", subcommand(npmOptions, "run", "run-script", "test", "t", "start", "exec", "x"), driver, "it starts a package's script or program"},
		{"pnpm yarn", not(subcommand(npmOptions, "install", "i", "add", "remove", "update", "up", "upgrade", "pack", "publish", "fetch")), driver, "any word but its own subcommands names a script"},
		{"bun", first("run", "x"), driver, "it starts a package's script or program"},
		{"npx pnpx bunx npm-run-all run-s run-p cross-env", nil, driver, "it starts a package's script or program"},
		{"uv poetry pipenv pdm hatch", first("run"), driver, "it starts a command in the project's environment"},
		{"bundle", first("exec"), driver, "it starts a command in the project's environment"},

		// Programs that run tests, or run a program for its effects.
		{"ctest test-driver tap-driver.sh bats prove pytest pytest-3 py.test coverage unittest jest jest.js vitest vitest.mjs mocha rspec", nil, runsTests, "it runs tests"},
		{"meson", first("test"), runsTests, "it runs tests"},
		{"cargo", cargoSubcommand("test", "t", "nextest", "bench", "run", "r"), runsTests, "it runs what it has built"},
		{"go", subcommand("-C", "test", "run"), runsTests, "it runs what it has built"},
		{"npm pnpm yarn", subcommand(npmOptions, "test", "t"), runsTests, "it runs a package's tests"},
		{"node", option("", "--test"), runsTests, "it runs tests"},

		// Build tools.
		{toolchain, isPlainBuild, buildTool, "it makes or describes machine code from its inputs, but Windows' formats hold the time, and a plugin may do anything"},
		{"nasm yasm", not(writesFormat("-f --oformat", "coff win win32 win64 x64 ieee")), buildTool, "it assembles its inputs, but these formats hold the time"},
		{"ccache", both(isCompile, isPlainBuild), buildTool, "it gives what the compiler would"},
		{"rustc", nil, buildTool, "it compiles its inputs"},
		{"javac", not(mentions("-processor", "-Xplugin")), buildTool, "it compiles its inputs, but a processor may do anything"},
		{"go", both(subcommand("-C", "build", "vet"), not(mentions("-toolexec", "-vettool"))), buildTool, "it compiles or checks its inputs, but another tool may do anything"},
		{"tsc tsgo esbuild node:tsc node:tsc.js node:esbuild", nil, buildTool, "it compiles or bundles its inputs"},
		{"node:rollup", not(either(hasOtherSettings, option("p", "--plugin"))), buildTool, "it bundles its inputs, but a plugin may be given as code"},
		{tsup, not(either(hasOtherSettings, mentions("--onSuccess", "--on-success"))), buildTool, "it bundles its inputs, but the command that follows may do anything"},
		{webpack, not(either(hasOtherSettings, first("serve", "server", "s"))), buildTool, "it bundles its inputs"},
		{vite, both(first("build"), not(hasOtherSettings)), buildTool, "it bundles its inputs"},
		{eslint, not(hasOtherSettings), buildTool, "it checks its inputs"},
		{"python:mypy", not(mentions("--junit", "-report", "--install-types")), buildTool, "it checks its inputs, but a report may hold the time, and pip may do anything"},
		{"clang-tidy", not(mentions("-load", "-check-profile")), buildTool, "it checks its inputs, but a profile holds timings, and a plugin may do anything"},
		{"jar", nil, buildTool, "it packs its inputs, whose times count"},
		{"dot", not(mentions("pdf", "random")), buildTool, "it draws its inputs, but a PDF holds the time"},
		{"bison flex m4", nil, buildTool, "it translates its inputs"},
		{"m4", nil, Traits{ObeysInput: true}, "its macros include esyscmd and mkstemp"},
		{"protoc", not(usesProtocPlugin), buildTool, "it translates its inputs, but a plugin may do anything"},
		{"pandoc", not(either(
			writesFormat("-t -w -o --to --write --output", "docx odt pptx epub epub2 epub3 ipynb pdf"),
			shortOption("FLd", "frtwoMVHBAcD"), mentions("--filter", "--lua-filter", "--defaults", ".lua"),
		)), buildTool, "it translates its inputs, but these formats hold the time or random names, and a filter may do anything"},

		// What the toolchains read, and how they write.
		{gcc, nil, Traits{variables: gccVariables, layout: GCCLines}, "its manual has a section on them, and its source reads a few more"},
		{clang, nil, Traits{variables: clangVariables, layout: ClangLines}, "its driver reads these, many of them only for other systems"},
		{clang, mentions("-fmodule"), Traits{variables: "XDG_CACHE_HOME"}, "it keeps modules in the user's cache"},
		{linkers + " " + binutils, nil, Traits{variables: binutilsVariables, layout: FixedLines}, "GNU's and LLVM's programs of these names read no others"},
		{linkers + " ar ranlib objcopy strip windres dlltool", nil, Traits{variables: "SOURCE_DATE_EPOCH"}, "an archive or a Windows program may hold that time"},
		{"as", nil, Traits{layout: AssemblerLines}, "it fills the lines of a dependency file as a compiler does"},
		{"rustc", nil, Traits{layout: FixedLines, KnowsPaths: true}, "it writes each rule on one line, and has the macro file!"},
		{gcc + " " + clang + " " + linkers + " as rustc", nil, Traits{ReplacesOutputs: true}, "it examines an old output only to choose how to replace it"},
		{"lto-wrapper", nil, Traits{WritesMakefile: true}, "make lists a directory only for implicit rules, which that makefile doesn't need"},

		// Programs that are too quick to cache, or whose result is not theirs to repeat.
		{"mkdir rmdir rm unlink cp mv ln link install touch chmod chown chgrp truncate mkfifo sync", nil, quick, "a replay would do the same work"},
		{"cat echo printf test [ true false expr seq yes tee pwd basename dirname readlink realpath printenv which", nil, quick, "it ends sooner than a lookup"},
		{"sed grep egrep fgrep awk gawk mawk tr head tail cut paste sort uniq wc comm join cmp diff tac rev nl fold fmt od", nil, quick, "a text filter ends sooner than a lookup, and often reads a pipe"},
		{"ls stat find du", nil, quick, "checking what it examined is the same work again"},
		{"sleep flock wait kill", nil, quick, "it waits for, or signals, something else"},
		{"date hostname id whoami groups logname nproc uname arch getconf ps df free uptime tty stty tput", nil, quick, "it reports on the system"},
		{"mktemp uuidgen mcookie", nil, quick, "it makes a unique name"},

		// Interpreters, whose scripts have rows of their own.
		{"python pypy", nil, Traits{script: pythonScript}, "it runs a file or a module"},
		{"node", nil, Traits{script: scriptAfter("-r --require --import --loader -C --conditions", "-e --eval -p --print")}, "it runs a file"},
		{"perl ruby php", nil, Traits{script: scriptAfter("-I", "-e -E")}, "it runs a file"},
		{shells + " . source", nil, Traits{script: scriptAfter("-o", "-c")}, "it runs a file"},
		{"busybox coreutils rustup", nil, Traits{multiCall: true}, "it is many programs in one file"},

		// Programs that keep a private cache.
		{"python pypy", not(mentions("compileall", "py_compile")), Traits{Caches: pythonCaches}, "bytecode stands for its source, unless it is what was asked for"},
		{"node", nil, Traits{Caches: nodeCaches}, "compiled code is keyed by its source's content"},
		{"go", not(subcommand("-C", "clean")), Traits{Caches: goCaches}, "its build cache is keyed by content"},
		{npm, not(subcommand(npmOptions, "cache")), Traits{Caches: npmCaches}, "packages are kept by their digests, and logs are never read"},
		{"ccache", isCompile, Traits{Caches: ccacheCaches}, "it gives what the compiler would"},
		{"cargo rustup", not(cargoSubcommand("clean")), Traits{Caches: cargoCaches}, "these are locks, and a record of when each download was last used"},
		{"java javac javadoc jar", nil, Traits{Caches: javaCaches}, "the JVM publishes counters there while it runs"},
		{pytest, not(either(mentions(strings.Fields(pytestHistory)...), hasArgumentFile)), Traits{Caches: pytestCaches}, "it notes which tests failed, and goes by that only if asked"},
		{pytest, nil, Traits{Caches: pytestTemporaries}, "no test sees what an earlier run left in its temporary directories"},
		{"node:yarn node:yarn.js", nil, Traits{Caches: yarnTemporaries}, "it never looks into the temporary directory of an earlier run"},
		{"python:mypy", not(mentions("--install-types", "--skip-cache-mtime", "--skip-version", "--bazel")), Traits{Caches: mypyCaches}, "it checks what it has kept against the sources"},
		{jest, not(option("f", "--onlyFailures", "--only-failures", "--clearCache")), Traits{Caches: jestCaches}, "it keeps transformed sources, and timings that only order the tests"},
		{vite, first("build"), Traits{Caches: viteCaches}, "a build takes at most its bundled dependencies from there"},
		{vitest, not(option("", "--clearCache")), Traits{Caches: viteCaches}, "it keeps bundled dependencies, and timings that only order the tests"},

		// Programs that examine a file to key their own cache.
		{"go", nil, Traits{use: Keys}, "a test's kept result is keyed by the files that the test opened"},
		{"go", goBuilds, Traits{use: Keys, useFor: goUse}, "its index of a package is keyed by all the files in the directory, but describes only the sources"},
		{"cargo", nil, Traits{use: Keys}, "a crate is fresh if its sources are no newer than its last build"},
		{"javac", nil, Traits{use: Keys | Rivals, useGiven: javacUse}, "it compares times only to choose between a source that it finds and a class file"},
		{"tsc tsgo node:tsc node:tsc.js", not(option("", "-b", "--b", "-build", "--build")), Traits{use: Keys}, "it examines files to see that they are there, and only --build goes by times"},
		{webpack + " " + vite + " " + tsup + " " + eslint + " node:rollup esbuild", nil, Traits{use: Keys}, "it examines files to resolve imports, and goes by their times only for its own cache"},
		{"python:mypy " + pytest + " " + jest, nil, Traits{use: Keys}, "it reads a source again only if the size or the mtime is new"},
		{pytest, mentions("--nf", "--new-first"), Traits{use: Keys | Orders}, "it runs the newest files first"},

		// Programs that examine a file only for its type.
		{shells + " test [", nil, Traits{use: Tests | DirTimes}, "of test's operators only -nt, -ot, -ef and -N look further than type, mode, owner and emptiness"},
		{"find", nil, Traits{use: Copies | Modes}, "it can test and print all that stat tells"},
		{"find", mentions(strings.Fields(findTimes)...), Traits{use: Copies | Modes | DirTimes}, "these take a directory's time as they take a file's"},
		{"find", onlyWords(plainFind), Traits{use: Types}, "these tests take only names and types"},
		{"ls", nil, Traits{use: Copies | Modes}, "it can print all that stat tells"},
		{"ls", option("lgnot", "--full-time", "--format", "--sort"), Traits{use: Copies | Modes | DirTimes}, "these options show or sort by a directory's time too"},
		{"ls", onlyLetters("1aAdFpRrLHCxt"), Traits{use: Orders | Modes | DirTimes}, "-t sorts by mtime"},
		{"ls", onlyLetters("1aAdFpRrLHCx"), Traits{use: Types | Modes}, "these options show only names and types"},

		// Programs that go by times.
		{"zsh", nil, Traits{use: Tests | Dates | Orders | DirTimes}, "its globs can select and sort by size and time"},
		{shells + " test [", hasWord("-N"), Traits{use: Copies | DirTimes}, "test -N compares a file's mtime with its access time"},
		{"make gmake", nil, Traits{use: Builds | DirTimes, useFor: makeUse}, "a target is made if it is older than a prerequisite"},
		{"ninja samu", nil, Traits{use: Builds | Dates | DirTimes}, "it also compares mtimes with those in its log"},
		{"cp mv install", nil, Traits{use: Dates | Modes}, "it gives a new directory the mode of the old"},
		{"cp mv", option("u", "--update"), Traits{use: Orders | Modes}, "it replaces only an older file"},
		{"ln", nil, Traits{use: Dates | Links}, "it refuses to replace a file by a link to it, unless the file has another name"},
		{"git", nil, Traits{use: Keys | Stamps, useFor: gitUse}, "it compares a file's stamp with the index, ctime and inode too, which no other copy shares"},
		{"tar gtar bsdtar jar jmod 7z 7za 7zr 7zz dpkg-deb mksquashfs genisoimage mkisofs xorriso", nil, Traits{use: Archives | Modes | DirTimes}, "an archive holds its members' times and modes"},
		{"cmake", cmakeTool("tar"), Traits{use: Archives | Modes | DirTimes}, "an archive holds its members' times and modes"},
		{"cpio pax", nil, Traits{use: Copies | Modes | DirTimes}, "an archive holds its members' times, and a member replaces only an older file"},
		{"tar gtar bsdtar", mentions("--keep-newer"), Traits{use: Copies | Modes}, "a member replaces only an older file"},
		{"unzip", option("uf"), Traits{use: Copies}, "a member replaces only an older file"},
		{"zip", nil, Traits{use: Archives | Modes | DirTimes, useFor: zipUse}, "it reads the archive before it rewrites it"},
		{"gzip pigz lzop du pr perl:pod2man ruby:asciidoctor", nil, Traits{use: Copies | Modes}, "it puts a file's time or size in what it makes"},
		{"rsync", nil, Traits{use: Copies | Modes | DirTimes}, "it compares, copies and lists the times of files and directories"},
		{"du", mentions("--time"), Traits{use: Copies | Modes | DirTimes}, "it prints the latest time of a file or a directory"},
		{"fd fdfind", option("", strings.Fields(fdTimes)...), Traits{use: Copies | Modes | DirTimes}, "it selects files and directories by their times"},
		{"stat date", nil, Traits{use: Copies | Modes | DirTimes}, "it prints the time of a file or a directory"},
		{"diff", either(shortOption("uUcCl", "DFILSWXx"), mentions("--unified", "--context", "--paginate")), Traits{use: Copies}, "these formats begin with the files' times"},
		{"clang clang++ ccache", not(omitsTimes), Traits{use: Dates | Precompiles}, "a precompiled header is rejected if a source has another mtime"},

		// Programs that list a directory to find a few names.
		{"esbuild", nil, Traits{Search: func([]string) Search {
			return Search{Above: strings.Fields("package.json tsconfig.json jsconfig.json node_modules .pnp.cjs .pnp.js .pnp.data.json")}
		}}, "its resolver lists every directory up to the top, for settings and packages"},
		{"go", goBuilds, Traits{Search: func([]string) Search {
			return Search{Extensions: goFiles[:], Unless: "//go:embed"}
		}}, "a package is the sources in a directory, and the files that they embed"},
		{"rustc", nil, Traits{Search: crateDirs}, "it takes a crate only if it has the hash that a dependency recorded"},

		// Programs that ask outright for the time or for chance.
		{"date", readsClock, Traits{Asks: TheTime}, "only a whole date, or a file's, takes nothing from the clock"},
		{"bash ksh mksh zsh", mentions("$EPOCH", "${EPOCH"), Traits{Asks: TheTime}, "the shell fills these in from the clock"},
		{drawingShells, mentions("$RANDOM", "${RANDOM", "$SRANDOM", "${SRANDOM"), Traits{Asks: "a random number"}, "the shell draws these anew"},
		{shells, nil, Traits{Evaluates: PlainShellCode}, "a script may take $PATH apart"},
		{drawingShells, nil, Traits{Evaluates: ShellCode}, "a script may use $RANDOM or $EPOCHSECONDS"},
		{"fish", mentions("random"), Traits{Asks: "a random number"}, "its random is built in"},
		{"bash ksh", mentions(")T"), asksTheTime, "printf's %(...)T formats the present"},
		{"awk gawk mawk nawk", mentions("systime(", "strftime(", "srand()"), asksTheTime, "these functions read the clock"},
		{"find", either(option("", "-amin", "-atime", "-cmin", "-ctime", "-mmin", "-mtime"), relativeDate("-newermt -newerat -newerct -newerBt")), asksTheTime, "it measures a file's age from the present"},
		{"fd fdfind", relativeDate(fdTimes), asksTheTime, "it measures a file's age from the present"},
		{"touch", relativeDate("-d --date"), asksTheTime, "it counts such a date from the present"},
		{"tar gtar bsdtar", relativeDate("-N --newer --after-date --newer-mtime --mtime"), asksTheTime, "it counts such a date from the present"},
		{"git", gitReadsClock, asksTheTime, "it measures a commit's age from the present"},
		{"openssl", either(first("verify"), option("", "-checkend", "-days")), asksTheTime, "a certificate is valid from one date to another"},
		{webpack + " " + vite + " " + tsup + " " + eslint + " node:rollup", nil, Traits{Evaluates: SettingsCode}, "its settings are a program, which may read the clock"},
		{linkers, mentions("-build-id=uuid"), Traits{Asks: "a random name"}, "it gives each link a new one"},
		{linkers, shufflesSections, Traits{Asks: "a random order"}, "with no seed, or a seed of zero, it seeds itself"},
		{"go", either(mentions("-shuffle=on", "-shuffle on"), option("", "-fuzz")), Traits{Asks: "a random order"}, "it seeds the tests from the clock"},
		{"uuidgen", not(option("ms", "--md5", "--sha1")), Traits{Asks: "a random name"}, "only its hashed forms repeat"},
		{"mcookie pwgen", nil, Traits{Asks: "a random secret"}, "two machines must not get the same one"},
		{"age-keygen", not(option("", "-y")), Traits{Asks: "a random secret"}, "two machines must not get the same one"},
		{"openssl", first("rand", "genrsa", "gendsa", "genpkey"), Traits{Asks: "a random secret"}, "two machines must not get the same one"},
		{"openssl", option("", "-newkey", "-genkey", "-keyout"), Traits{Asks: "a random secret"}, "two machines must not get the same one"},
		{"ssh-keygen", not(shortOption("lyeiFRY", "CDEFIMNOPRVYZabfmnrstwz")), Traits{Asks: "a random secret"}, "two machines must not get the same one"},
		{"wg", first("genkey", "genpsk"), Traits{Asks: "a random secret"}, "two machines must not get the same one"},
		{"shuf", not(option("", "--random-source")), Traits{Asks: "a random order"}, "it seeds itself, and that is its result"},
		{"sort", sortsAtRandom, Traits{Asks: "a random order"}, "it seeds itself, and that is its result"},
		{"flock", option("nw", "--nonblock", "--nb", "--timeout", "--wait"), Traits{Asks: "the state of a lock"}, "it gives up if another process holds the lock"},
		{shells + " " + filters, nil, Traits{Relays: true}, "it needs no seed, so it opens a random device for the bytes"},
		{"cc1 cc1plus cc1obj cc1objplus f951 clang clang++ clang-cpp flang flang-new tcc nasm ccache", nil, Traits{Compiles: true}, "its preprocessor expands __DATE__ and __TIME__"},

		// Programs that report on the machine.
		{"whoami logname", nil, facts(FactUser), "it prints the user"},
		{"id groups", nil, facts(FactUser, FactGroups), "it prints the user and the groups"},
		{"id", option("u", "--user"), facts(FactUser), "it prints only the user"},
		{"hostname", nil, facts(FactHost), "it prints the host's name"},
		{"uname", nil, Traits{reports: unameFacts}, "it prints what its options ask for"},
		{"arch", nil, facts(FactArchitecture), "it prints the architecture"},
		{"nproc", nil, facts(FactProcessors), "it prints how many processors it may use"},
		{"nproc", option("", "--all"), facts(FactOnline), "it prints how many processors there are"},
		{"getconf", mentions("NPROCESSORS"), facts(FactProcessors, FactOnline), "it prints how many processors there are"},
		{"lscpu", nil, facts(FactProcessor, FactOnline), "it describes the processors"},

		// Programs that are worth a quicker way of tracing.
		{"cc1 cc1plus", nil, Traits{LooksOften: true}, "it seeks each header along a path, and resolves every name that it tries"},
		{"ld ld.bfd", nil, Traits{LooksOften: true}, "it seeks each library along a path, and examines each object several times"},

		// Programs and files, and the variables that they name.
		{"printenv", nil, Traits{ListsEnv: true}, "it prints variables"},
		{"env", hasNoCommand, Traits{ListsEnv: true}, "with no command it prints every variable"},
		{shells + " node libnode.so cachier cachier-remote", nil, Traits{naming: NoEvidence}, "it names variables for its own sake, and a script names those that it uses"},
		{"/ci-info/index.js /ci-info/vendors.json /_pytest/assertion/util.py /_pytest/compat.py /std-env/dist/* /prettier/internal/legacy-cli.mjs", nil, Traits{naming: OnlyDetects}, "it finds out whether this is CI, whose, and for what event"},
		{"/vitest/dist/chunks/*", nil, Traits{naming: OnlyLinks}, "it puts GitHub's variables only in a job's summary, and a run that writes that is not stored"},

		// Programs that use a socket for which there is a cure.
		{npm, nil, Traits{SocketCure: "npm asks now and then whether it has a newer version; \"npm config set update-notifier false\" stops that"}, "its check for updates goes to the registry"},
		{npm, subcommand(npmOptions, "ci", "install", "i", "clean-install"), Traits{SocketCure: "an install is better declared, without --trace: -i package.json -i package-lock.json -o node_modules --clean"}, "the lock file fixes what it fetches"},
		{jest, nil, Traits{SocketCure: "if that is watchman's socket, give jest --no-watchman; or else say with --stale-after how long the answer holds, but then a replay skips the request"}, "it asks watchman for the files, if that is installed"},
		{"go", nil, Traits{SocketCure: "if go was fetching modules, the next run will be stored; \"go mod download\" fetches them beforehand"}, "it fetches the modules that it lacks"},
		{"cargo", nil, Traits{SocketCure: "if cargo was fetching crates, the next run will be stored; \"cargo fetch\" fetches them beforehand"}, "it fetches the crates that it lacks"},
		{"sccache", nil, Traits{SocketCure: "sccache's server does the compiling, out of sight; call the compiler without sccache"}, "it hands its work to a server"},
	}
}

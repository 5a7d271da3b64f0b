# Functions for bash that try a row of the table of tools with the real tool. They serve testdata/script/tools_*.txtar
# and scripts/matrix/claims. Each takes shell text, and works in a new project with a new home and cache.
# A caller may set $reset, which runs before each call, and $look, which prints the result after it.
set -eu
top=$(mktemp -d)
trap 'chmod -R u+w "$top"; rm -rf "$top"' EXIT
export HOME=$top/home TMPDIR=$top/tmp CACHIER_DIR=$top/cache RUNS=$top/runs
unset XDG_CACHE_HOME XDG_CONFIG_HOME XDG_RUNTIME_DIR PYTHONDONTWRITEBYTECODE

fail() {
	printf '%s: %s\n' "$command" "$1"
	cat "$top/stderr"
	exit 1
} >&2

# begin SETUP COMMAND
begin() {
	cd "$top"
	rm -rf home tmp cache project
	mkdir home tmp project
	cd project
	command=$2
	eval "$1"
}

# call makes one traced call. It leaves its result in $result, and how often the command ran in $ran.
call() {
	eval "${reset-}"
	: >"$RUNS"
	result=$(
		cachier run -nv --trace -x "$RUNS" -- sh -c "echo >>\$RUNS; $command" 2>"$top/stderr" || echo "exit $?"
		eval "${look-}"
	)
	ran=$(wc -l <"$RUNS")
}

until_hit() {
	for _ in 1 2 3 4; do
		call
		((ran)) || return 0
	done
	fail 'it never hits'
}

# notices SETUP COMMAND CHANGE requires a hit, and then a run with another result after the change.
notices() {
	begin "$1" "$2"
	until_hit
	local before=$result
	eval "$3"
	call
	((ran)) || fail "it hit after: $3"
	[[ $result != "$before" ]] || fail "its result is still $result after: $3"
}

# overlooks SETUP COMMAND CHANGE requires a hit after the change, with the result that the bare command then gives.
overlooks() {
	begin "$1" "$2"
	until_hit
	eval "$3"
	call
	((!ran)) || fail "it ran after: $3"
	eval "${reset-}"
	[[ $(sh -c "$command" </dev/null 2>/dev/null; eval "${look-}") == "$result" ]] || fail "the bare result is not $result"
}

# refuses SETUP COMMAND REASON requires that the run is not stored.
refuses() {
	begin "$1" "$2"
	for _ in 1 2; do
		call
		((ran)) && grep -q "not stored: .*$3" "$top/stderr" || fail "it was not refused for: $3"
	done
}

# replays SETUP COMMAND COUNT builds into out/ with --steps, twice. It requires that so many steps are replayed the second
# time. If any are, a bare build must make the same files at a later time, from sources with other mtimes.
replays() {
	begin "$1" "$2"
	for _ in 1 2; do
		rm -rf out; mkdir out
		cachier run -nv --steps -- sh -ec "$command" >/dev/null 2>"$top/stderr" || fail 'the build failed'
	done
	grep -q "^cachier: $3 of .* steps replayed" "$top/stderr" || fail "it did not replay $3 steps"
	(($3)) || return 0
	mv out "$TMPDIR/replayed"
	find . -name node_modules -prune -o -type f -exec touch -d 2001-02-03 {} +
	mkdir out
	sleep 1
	sh -ec "$command" </dev/null >/dev/null 2>"$top/stderr" && diff -r out "$TMPDIR/replayed" >"$top/stderr" || fail 'the bare build differs'
}

# dated YEAR FILE... gives files an mtime, and creates those that are missing.
dated() { touch -d "$1-01-01" "${@:2}"; }

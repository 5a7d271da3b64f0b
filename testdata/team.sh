# Functions for bash that have two people build one project. They serve testdata/script/sharing_*.txtar.
# The two have other checkouts, homes, caches, PATHs and variables, and if the test runs as root, other users.
# They share only a remote. A caller may set $mode to --trace, and $flags to more of cachier's flags.
set -eu
top=$(mktemp -d /tmp/team.XXXXXX)
trap 'chmod -R u+w "$top"; rm -rf "$top"' EXIT
chmod 755 "$top"
unset XDG_CACHE_HOME XDG_CONFIG_HOME XDG_RUNTIME_DIR TMPDIR WORK
mkdir "$top/bin"
ln -s "$(command -v cachier)" "$(command -v cachier-remote)" "$top/bin"

fail() {
	printf 'line %s: %s: %s\n' "${BASH_LINENO[-2]}" "$command" "$1"
	cat "$top/said"
	exit 1
} >&2

# as WHO TEXT runs shell text in that person's checkout, with the variables that their profile sets.
# The first person's checkout is in their home, and the second's is not.
as() (
	export WHO=$1 USER=$1 LOGNAME=$1 HOME=$top/homes/$1 CACHIER_DIR=$top/$1.cache CACHIER_REMOTE=file://$top/remote TOP=$top
	export PATH=$HOME/bin:$top/bin:/usr/bin:/bin
	become=()
	if [[ $1 = first ]]; then
		root=$HOME/src/project
	else
		root=$top/${second_root-builds/a-checkout-with-a-much-longer-name}
		PATH=$top/opt/bin:$PATH
		((UID)) || become=(setpriv --reuid=65534 --regid=65534 --clear-groups)
	fi
	mkdir -p "$root" "$HOME/bin" "$CACHIER_DIR" "$top/remote"
	((!${#become[@]})) || chown -R 65534:65534 "$root" "$HOME" "$CACHIER_DIR" "$top/remote"
	cd "$root"
	"${become[@]}" bash -ec "[ ! -e ~/profile ] || . ~/profile; $2" </dev/null
)

# build WHO runs $command under cachier, after $before, and sets $replayed to whether all of it was replayed.
build() {
	local wrapped='-c "$COMMAND"'
	[[ ${mode-} != --trace ]] || wrapped="-- $command"
	as "$1" "rm -rf out; mkdir out; ${before-:}"
	COMMAND=$command as "$1" "cachier run -v ${mode---steps} --root . ${flags-} $wrapped" >"$top/printed" 2>"$top/said" || fail "it failed for the $1"
	replayed=no
	! grep -qE '^cachier: (hit|([1-9][0-9]*) of \2 steps)' "$top/said" || replayed=yes
}

# result prints what the second person's last build printed and left.
result() {
	cat "$top/printed"
	grep -v '^cachier: ' "$top/said" || :
	as second 'find out -printf "%p %m %l\n" | sort; find out -type f | sort | xargs -r cksum'
}

# play SETUP COMMAND has each person run SETUP, and then COMMAND, which writes to out/. The first person's result must be
# replayed for that person, so that a miss for the second is no accident. The second's must be that of the bare command.
play() {
	command=$2
	rm -rf "$top"/{homes,builds,remote,opt,*.cache}
	as first "$1"
	as second "$1"
	build first
	build first
	[[ $replayed = yes ]] || fail 'it is not replayed even for the first person'
	build second
	[[ ${varies-} ]] && return
	result >"$top/got"
	cp "$top/said" "$top/said-by-cachier"
	as second "rm -rf out; mkdir out; ${before-:}"
	COMMAND=$command as second '/bin/sh -c "$COMMAND"' >"$top/printed" 2>"$top/said"
	result >"$top/bare"
	mv "$top/said-by-cachier" "$top/said"
	diff "$top/got" "$top/bare" >>"$top/said" || fail 'the bare result differs'
}

shared() { play "$@"; [[ $replayed = yes ]] || fail 'it was not replayed for the second person'; }
kept_apart() { play "$@"; [[ $replayed = no ]] || fail 'it was replayed for the second person'; }

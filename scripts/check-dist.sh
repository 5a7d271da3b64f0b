#!/usr/bin/env bash
# check-dist.sh VERSION installs cachier outside the checkout in each way that a
# user would: from this machine's archive and .deb in .build/dist, and from a
# clone of the last commit. Each must miss, hit, and hit on a remote.
set -euo pipefail
cd "$(dirname "$0")/.."

version=$1
checkout=$PWD
dist=$PWD/.build/dist
arch=$(go env GOARCH)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

expect() {
	[[ $2 == "$3" ]] && return
	echo "$1: got \"$2\", want \"$3\"" >&2
	exit 1
}

# try_programs NAME PREFIX. Nothing but PREFIX offers cachier-remote.
try_programs() (
	name=$1 prefix=$2
	mkdir "$scratch/$name-work" && cd "$scratch/$name-work"
	test -x "$prefix/bin/cachier-remote"
	call() {
		rm -f out
		said=$(env -i PATH=/usr/bin:/bin HOME="$PWD" CACHIER_DIR="$PWD/$2" "$prefix/bin/cachier" run \
			--remote "file://$PWD/$3" -o out -c 'echo >>tally; echo made >out; echo said' 2>&1 </dev/null)
		expect "$name: $1: streams" "$said" said
		expect "$name: $1: output" "$(cat out)" made
		expect "$name: $1: runs" "$(wc -l <tally)" 1
	}
	mkdir remote empty-remote
	call miss first-cache remote
	call hit first-cache empty-remote
	call 'remote hit' second-cache remote
	echo "$name: a miss, a hit and a remote hit"
)

try_package() {
	try_programs "$@"
	"$2/bin/cachier" version | grep -F -- "$version"
	zgrep -q optional "$2"/share/man/man1/cachier-run.1*
	zgrep -q 'EXIT STATUS' "$2"/share/man/man1/cachier.1*
	bash -n "$2/share/bash-completion/completions/cachier"
	test -s "$2"/share/zsh/*/_cachier
	test -s "$2/share/fish/vendor_completions.d/cachier.fish"
}

(cd "$dist" && sha256sum --check --quiet SHA256SUMS)

tar -C "$scratch" -xzf "$dist/cachier-$version-linux-$arch.tar.gz"
try_package archive "$scratch/cachier-$version-linux-$arch"

dpkg-deb --extract "$dist/cachier_${version}_$arch.deb" "$scratch/deb"
try_package deb "$scratch/deb/usr"

git -c advice.detachedHead=false clone -q "file://$checkout" "$scratch/clone"
make -s -C "$scratch/clone" install PREFIX="$scratch/prefix" VERSION="$version"
mv "$scratch/clone" "$scratch/moved"
try_package clone "$scratch/prefix"
make -s -C "$scratch/moved" uninstall PREFIX="$scratch/prefix"
expect "left by uninstall" "$(find "$scratch/prefix" -type f)" ""

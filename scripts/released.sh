#!/bin/sh
# released.sh COMMIT unpacks a released commit below .build, and prints its directory.
# The path lasts, so that Go compiles the commit only once.
set -eu
cd "$(dirname "$0")/.."

if ! git cat-file -e "$1^{commit}" 2>/dev/null; then
	echo "this checkout lacks the released commit $1" >&2
	echo "in a shallow clone, get it with: git fetch --unshallow" >&2
	exit 1
fi

released=$PWD/.build/released/$1
if [ ! -d "$released" ]; then
	mkdir -p "$released.new"
	git archive -o "$released.tar" "$1"
	tar -xf "$released.tar" -C "$released.new"
	mv "$released.new" "$released"
	rm "$released.tar"
fi
echo "$released"

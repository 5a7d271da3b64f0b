#!/bin/sh
# check-api.sh APIDIFF fails if the public packages no longer serve code that was
# written for the last release.
set -eu
cd "$(dirname "$0")/.."

release=fe72adab46a9588d36763f1336953ceae6ab87f8
module=github.com/cachier-cli/cachier

if ! git cat-file -e "$release^{commit}" 2>/dev/null; then
	echo "can't check the exported names: this checkout lacks the released commit $release" >&2
	echo "in a shallow clone, get it with: git fetch --unshallow" >&2
	exit 1
fi

# At a lasting path, it is compiled only once.
released=.build/released/$release
if [ ! -d "$released" ]; then
	rm -rf .build/released
	mkdir -p "$released.new"
	git archive -o "$released.tar" "$release"
	tar -xf "$released.tar" -C "$released.new"
	mv "$released.new" "$released"
	rm "$released.tar"
fi

if ! CGO_ENABLED=0 "$1" "$released" . $module/cmd $module/keying $module/store $module/artifacts $module/lock; then
	echo "the exported names must stay compatible with the released commit $release" >&2
	exit 1
fi

#!/bin/sh
# check-api.sh APIDIFF fails if the public packages no longer serve code that was
# written for a release.
set -eu
cd "$(dirname "$0")/.."

releases='fe72adab46a9588d36763f1336953ceae6ab87f8 8f732f9ecd4d322bc1f7081016f1691f956e4601'
module=github.com/cachier-cli/cachier

for release in $releases; do
	released=$(scripts/released.sh "$release")
	if ! CGO_ENABLED=0 "$1" "$released" . $module/cmd $module/keying $module/store $module/artifacts $module/lock; then
		echo "the exported names must stay compatible with the released commit $release" >&2
		exit 1
	fi
done

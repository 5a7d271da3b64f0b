#!/bin/sh
# fuzz.sh [TIME] [REGEXP] runs each fuzz target whose name matches for TIME.
# go test can fuzz only one target at once.
set -eu
cd "$(dirname "$0")/.."
time=${1:-20s} only=${2:-.}

targets=$(grep -rE --include='*_test.go' --exclude-dir='.?*' '^func Fuzz' . |
	sed -E 's|/[^/]*:func (Fuzz[A-Za-z0-9_]*).*|:\1|' | grep -E ":.*($only)" | sort -u) || :
if [ -z "$targets" ]; then
	echo "no fuzz target matches $only" >&2
	exit 1
fi

failed=
for target in $targets; do
	echo "== $target"
	# Left to itself, go test can spend the whole time shrinking its first find.
	go test -run '^$' -fuzz "^${target#*:}\$" -fuzztime "$time" -fuzzminimizetime 20x "${target%:*}" || failed="$failed $target"
done
if [ -n "$failed" ]; then
	echo "failed:$failed" >&2
	exit 1
fi

#!/bin/sh
# test-container.sh [FLAG...] runs the scripts of --trace and --steps as CI jobs mostly meet them: as a plain user, under a
# filter like Docker's. It needs root, to become that user. The flags are those of scripts/contain.
set -eu
cd "$(dirname "$0")/.."
export CGO_ENABLED=0

# The user may be unable to reach the checkout, so the tests get a copy of what they need.
top=$(mktemp -d)
trap 'rm -rf "$top"' EXIT
mkdir -p "$top/internal/e2e"
cp -R testdata docs "$top"
cp -R internal/e2e/testdata "$top/internal/e2e"
go build -tags=fakeclock -ldflags=-w -o "$top/programs/" . ./cmd/cachier-remote ./scripts/contain
go test -c -o "$top/e2e.test" ./internal/e2e
chmod -R a+rX "$top"

# The scripts that need root or a mount are skipped here, which CI would take for a failure.
cd "$top/internal/e2e"
env -u CI HOME="$top" E2E_PROGRAMS="$top/programs" PATH="/usr/local/bin:/usr/bin:/bin" \
	"$top/programs/contain" -user 65534 "$@" "$top/e2e.test" -test.run 'TestScript/^(trace|steps|audit|sharing)'

#!/usr/bin/env bash
# test-windows.sh [PACKAGE...] runs the Windows build's tests under Wine, in a prefix of its own.
set -euo pipefail
cd "$(dirname "$0")/.."

scratch=$(mktemp -d)
export WINEPREFIX=$scratch/prefix WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml=' AWS_EC2_METADATA_DISABLED=true
trap 'wineserver -k || :; wineserver -w; rm -rf "$scratch"' EXIT
mkdir "$WINEPREFIX"
# Wine's services would hold a test's pipes open, had that test started them.
{ wineserver -p && wine wineboot -i; } >"$scratch/boot.log" 2>&1 </dev/null || { cat "$scratch/boot.log"; exit 1; }

# Go's runtime asks for a DLL that Wine 8 lacks. This one forwards its only function.
system=$WINEPREFIX/drive_c/windows
printf 'LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >"$scratch/prng.def"
ld -m i386pep --shared -e 0 -o "$system/system32/bcryptprimitives.dll" "$scratch/prng.def"

# -trimpath lets this share its compiled packages with cross and dist.
export CGO_ENABLED=0 GOOS=windows GOARCH=amd64
flags=(-trimpath -tags wine -ldflags '-w -checklinkname=0')
go build "${flags[@]}" -o "$system/" . ./cmd/cachier-remote
go test "${flags[@]}" -vet=off -count=1 -timeout 20m -exec wine "${@:-./...}"

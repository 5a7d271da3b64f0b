#!/usr/bin/env bash
# test-windows.sh [PACKAGE... [TEST FLAG...]] runs the Windows build's tests under Wine, in a prefix of its own.
set -euo pipefail
cd "$(dirname "$0")/.."

scratch=$(mktemp -d)
export WINEPREFIX=$scratch/prefix WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml=' AWS_EC2_METADATA_DISABLED=true
trap 'wineserver -k || :; wineserver -w; rm -rf "$scratch"' EXIT
mkdir "$WINEPREFIX"
# With addresses at random, one of Wine's processes in some thousands fails to start. A container may forbid the cure.
wine='setarch -R wine'
setarch -R true || wine=wine
# Wine's services would hold a test's pipes open, had that test started them.
{ wineserver -p && $wine wineboot -i; } >"$scratch/boot.log" 2>&1 </dev/null || { cat "$scratch/boot.log"; exit 1; }

# Go's runtime asks for a DLL that Wine 8 lacks. This one forwards its only function.
printf 'LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >"$scratch/prng.def"
ld -m i386pep --shared -e 0 -o "$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll" "$scratch/prng.def"

# -trimpath lets this share its compiled packages with cross and dist.
export CGO_ENABLED=0 GOOS=windows GOARCH=amd64
flags=(-trimpath -ldflags '-s -w -checklinkname=0')
go build "${flags[@]}" -tags wine,fakeclock -o "$WINEPREFIX/drive_c/programs/" . ./cmd/cachier-remote ./internal/e2e/toolbox
E2E_PROGRAMS='C:\programs' go test "${flags[@]}" -tags wine -vet=off -count=1 -timeout 30m -exec "$wine" "${@:-./...}"

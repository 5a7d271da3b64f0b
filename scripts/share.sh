#!/usr/bin/env bash
# share.sh DIR VERSION CACHIER writes the man pages and completions into DIR,
# laid out as an installation's share directory. CACHIER is a built program.
set -euo pipefail
share=$1 version=$2 cachier=$3

mkdir -p "$share"/{man/man1,bash-completion/completions,zsh/site-functions,fish/vendor_completions.d}
CGO_ENABLED=0 go run ./scripts/manpages "$share/man/man1" "$version"
"$cachier" completion bash >"$share/bash-completion/completions/cachier"
"$cachier" completion zsh >"$share/zsh/site-functions/_cachier"
"$cachier" completion fish >"$share/fish/vendor_completions.d/cachier.fish"

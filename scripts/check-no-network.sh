#!/bin/sh
# Fails if cachier links a network client. Every hit would pay for its start-up,
# so clients belong in cachier-remote. Package net itself is let be: the flag
# and SQLite libraries import it for its address types.
set -eu
cd "$(dirname "$0")/.."

clients='^(net/(http|rpc|smtp)|crypto/tls|github.com/(aws|redis|jackc|go-sql-driver)|go.mongodb.org)(/|$)'
for os in linux darwin windows; do
	linked=$(CGO_ENABLED=0 GOOS=$os go list -deps .)
	if echo "$linked" | grep -E "$clients"; then
		echo "cachier for $os links the network clients above" >&2
		exit 1
	fi
done

#!/usr/bin/env bash
# dist.sh VERSION OS/ARCH... builds an archive for each target, a .deb for each
# Linux one, and their checksums, in .build/dist. It needs GNU tar, zip and
# dpkg-deb. Times come from the commit, so that builds can be compared.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

version=$1
shift
if [[ ! $version =~ ^[0-9][A-Za-z0-9.+~-]*$ ]]; then
	echo "version \"$version\" must start with a digit and hold only letters, digits and . + ~ -" >&2
	exit 1
fi
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
maintainer=${MAINTAINER:-$(git log -1 --format='%an <%ae>' 2>/dev/null || echo 'The cachier authors')}
export CGO_ENABLED=0 TZ=UTC LC_ALL=C

dist=$PWD/.build/dist
stage=$PWD/.build/stage
programs=(. ./cmd/cachier-remote)
rm -rf "$dist" "$stage"
mkdir -p "$dist"

# What every target shares is laid out as below an installation prefix.
stage_shared() {
	local share=$stage/share
	mkdir -p "$share"/{doc/cachier,powershell}
	go build -o "$stage/host/" .
	scripts/share.sh "$share" "$version" "$stage/host/cachier"
	"$stage/host/cachier" completion powershell >"$share/powershell/cachier.ps1"
	cp -R README.md LICENSE docs "$share/doc/cachier"
}

# The programs link libraries whose licences ask to travel with them.
library_licenses() {
	echo "== Go" && cat "$(go env GOROOT)/LICENSE" || :
	go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' "${programs[@]}" | sort -u |
		while read -r module dir; do
			printf '\n== %s\n' "$module"
			find "$dir" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) -print0 |
				sort -z | xargs -0r cat
		done
}

stage_target() (
	export GOOS=$2 GOARCH=$3
	go build -trimpath -ldflags "-s -w -X github.com/cachier-cli/cachier/cmd.version=$version" -o "$1/bin/" "${programs[@]}"
	cp -R "$stage/share" "$1"
	library_licenses >"$1/share/doc/cachier/LIBRARY-LICENSES"
	find "$1" -exec touch -d "@$SOURCE_DATE_EPOCH" {} +
)

pack_zip() (cd "$stage" && find "$1" | sort | zip -qX "$dist/$1.zip" -@)

pack_tar() { tar -C "$stage" --sort=name --owner=0 --group=0 --numeric-owner -c "$1" | gzip -n >"$dist/$1.tar.gz"; }

pack_deb() {
	local root=$stage/$1.deb arch=$2
	mkdir -p "$root/DEBIAN"
	cp -R "$stage/$1" "$root/usr"
	rm -r "$root/usr/share/powershell"
	mv "$root/usr/share/zsh/"{site-functions,vendor-completions}
	mv "$root/usr/share/doc/cachier/"{LICENSE,copyright}
	gzip -9n "$root"/usr/share/man/man1/*
	printf 'cachier (%s) unstable; urgency=medium\n\n  * Version %s. The git history has the changes.\n\n -- %s  %s\n' \
		"$version" "$version" "$maintainer" "$(date -Rd "@$SOURCE_DATE_EPOCH")" | gzip -9n >"$root/usr/share/doc/cachier/changelog.gz"
	mkdir -p "$root/usr/share/lintian/overrides"
	printf '# They are built to need no library.\ncachier: statically-linked-binary\n' >"$root/usr/share/lintian/overrides/cachier"
	cat >"$root/DEBIAN/control" <<-END
		Package: cachier
		Version: $version
		Architecture: $arch
		Maintainer: $maintainer
		Installed-Size: $(du -sk --apparent-size "$root/usr" | cut -f1)
		Section: utils
		Priority: optional
		Description: make any command run once
		 cachier stores a command's streams, exit code and output files, and
		 replays them for as long as its inputs stay the same.
	END
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$dist/cachier_${version}_$arch.deb" >/dev/null
}

stage_shared
for target; do
	os=${target%/*} arch=${target#*/}
	name=cachier-$version-$os-$arch
	stage_target "$stage/$name" "$os" "$arch"
	if [[ $os == windows ]]; then pack_zip "$name"; else pack_tar "$name"; fi
	if [[ $os == linux ]]; then pack_deb "$name" "$arch"; fi
done
rm -r "$stage"
cd "$dist"
sha256sum cachier* | tee SHA256SUMS

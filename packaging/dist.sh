#!/bin/sh
# Builds a static binary, an archive and a Debian package for each architecture, into dist/.
# Usage: packaging/dist.sh [ARCH...]    (amd64 and arm64 by default)
# It needs Go, git, GNU tar, dpkg-deb and, for the built-in plugins' licence notices, Debian's libstd-rust-dev-wasm32.
set -eu
cd "$(dirname "$0")/.."
[ $# -gt 0 ] || set -- amd64 arm64

# The packages' files bear the commit's time, not the build's.
: "${SOURCE_DATE_EPOCH:=$(git log -1 --format=%ct)}"
export SOURCE_DATE_EPOCH

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
rm -rf dist
mkdir dist
for arch; do
	binary=dist/iopsgw-linux-$arch
	CGO_ENABLED=0 GOOS=linux GOARCH=$arch go build -buildvcs=true -trimpath -ldflags='-s -w' -o "$binary" ./cmd/iopsgw
	# The package takes the binary's own version, which it lacks in a linked worktree. In Debian's order, ~ comes before the release.
	version=$(go version -m "$binary" | awk '$1 == "mod" { print $3 }' | sed 's/^(devel)$/0.0.0-devel/; s/^v//; s/-/~/g')
	packaging/deb.sh "$binary" "$arch" "$version" "dist/iopsgw_${version}_$arch.deb"

	# The archive has the package's binary, manual and notices. The bare binary has its notices beside it.
	folder=iopsgw_${version}_linux_$arch
	dpkg-deb --extract "dist/iopsgw_${version}_$arch.deb" "$work/$arch"
	mv "$work/$arch/usr/share/doc/iopsgw" "$work/$folder"
	mv "$work/$arch/usr/bin/iopsgw" "$work/$folder"
	mv "$work/$folder/copyright" "$work/$folder/NOTICES.txt"
	cp "$work/$folder/NOTICES.txt" "$binary.NOTICES.txt"
	tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -czf "dist/$folder.tar.gz" "$folder"
done
cd dist
sha256sum iopsgw* | tee SHA256SUMS

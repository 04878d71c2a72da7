#!/bin/sh
# Builds a static binary and a Debian package for each architecture, into dist/.
# Usage: packaging/dist.sh [ARCH...]    (amd64 and arm64 by default; needs Go, git and dpkg-deb)
set -eu
cd "$(dirname "$0")/.."
[ $# -gt 0 ] || set -- amd64 arm64

# The packages' files bear the commit's time, not the build's.
: "${SOURCE_DATE_EPOCH:=$(git log -1 --format=%ct)}"
export SOURCE_DATE_EPOCH

rm -rf dist
mkdir dist
for arch; do
	binary=dist/iopsgw-linux-$arch
	CGO_ENABLED=0 GOOS=linux GOARCH=$arch go build -buildvcs=true -trimpath -ldflags='-s -w' -o "$binary" ./cmd/iopsgw
	# The package takes the binary's own version. In Debian's order, ~ comes before the release.
	version=$(go version -m "$binary" | awk '$1 == "mod" { print $3 }' | sed 's/^v//; s/-/~/g')
	packaging/deb.sh "$binary" "$arch" "$version" "dist/iopsgw_${version}_$arch.deb"
done
cd dist
sha256sum iopsgw* | tee SHA256SUMS

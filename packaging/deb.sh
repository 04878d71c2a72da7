#!/bin/sh
# Packs a binary as a Debian package, with the licence notices of what it links.
# Usage: packaging/deb.sh BINARY ARCH VERSION OUTPUT
set -eu
binary=$1 arch=$2 version=$3 output=$4
here=$(dirname "$0")
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
umask 022
chmod 755 "$root"

install -D -m 755 "$binary" "$root/usr/bin/iopsgw"
install -D -m 644 "$here/iopsgw.service" "$root/usr/lib/systemd/system/iopsgw.service"
install -D -m 644 "$here/sysctl.conf" "$root/usr/lib/sysctl.d/30-iopsgw.conf"
# The manual, with the examples and the policies' pages that it links to: a site has no internet.
(cd "$here/.." && for file in README.md docs/*.* docs/*/*.md examples/*.yaml examples/*.conf examples/exercises/*.yaml policies/README.md policies/*/README.md; do
	install -D -m 644 "$file" "$root/usr/share/doc/iopsgw/$file"
done)
go -C "$here" run ./notices "$root/usr/bin/iopsgw" >"$root/usr/share/doc/iopsgw/copyright"
mkdir -p "$root/usr/share/bash-completion/completions"
echo 'source <(iopsgw completion bash)' >"$root/usr/share/bash-completion/completions/iopsgw"

size=$(du -sk --apparent-size "$root" | cut -f1)
install -D -m 755 -t "$root/DEBIAN" "$here/deb/postinst" "$here/deb/prerm" "$here/deb/postrm"
sed "s/@ARCH@/$arch/; s/@VERSION@/$version/; s/@SIZE@/$size/" "$here/deb/control" >"$root/DEBIAN/control"
(cd "$root" && find usr -type f | LC_ALL=C sort | xargs md5sum >DEBIAN/md5sums)
dpkg-deb --root-owner-group -Zgzip --build "$root" "$output" >/dev/null

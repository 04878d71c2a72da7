# Installs the package, and bars users until the host cuts the power.
trap 'journalctl --no-pager -n 40 -u iopsgw' EXIT
set -x
dpkg -i iopsgw_*.deb
test -s /usr/share/doc/iopsgw/copyright

install -m 640 -o iopsgw mutual-aid.wasm /etc/iopsgw/plugins
sed -i 's|builtin:mutual-aid|/etc/iopsgw/plugins/mutual-aid.wasm|' /etc/iopsgw/site.yaml
grep -q mutual-aid.wasm /etc/iopsgw/site.yaml
systemctl enable --now iopsgw

{ echo users: && seq -f '  - {id: u%g, password: secret}' 2000; } >>/etc/iopsgw/site.yaml
systemctl reload iopsgw
sync
set +x

# Several at once, so that the cut finds some under way. Bash calls the API, since a program takes long to start here.
cat >bar.bash <<'END'
read -r token </var/lib/iopsgw/admin.token
for ((n = $1; n <= 2000; n += 4)); do
	exec 3<>/dev/tcp/127.0.0.1/8080
	printf 'PUT /api/v1/users/u%d/bar HTTP/1.0\r\nAuthorization: Bearer %s\r\n\r\n' $n "$token" >&3
	read -r _ status _ <&3
	[ "$status" = 204 ]
	echo "answered u$n"
done
END
for first in 1 2 3 4; do bash -e bar.bash $first & done
wait

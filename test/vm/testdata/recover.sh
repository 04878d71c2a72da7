# Runs after the power cut: says what is in force, upgrades, and moves the site to a fresh installation.
trap '[ $? = 0 ] || journalctl --no-pager -n 40 -u iopsgw' EXIT
# report WORD prints the word before each user's ID in its input.
report() { grep -o '"u[0-9]\+"' | tr -d '"' | sort -u | sed "s/^/$1 /"; }
set -x

systemctl is-active iopsgw
test "$(systemctl show --value -p NRestarts iopsgw)" = 0
test -z "$(find /var/lib/iopsgw -name '*damaged*')"
iopsgw users --state barred --json | report barred

# An upgrade restarts nothing.
process=$(systemctl show --value -p MainPID iopsgw)
dpkg -i iopsgw_*.deb
test "$(systemctl show --value -p MainPID iopsgw)" = "$process"

iopsgw backup site.zip
systemctl stop iopsgw
iopsgw export --audit | report audited

# A purge keeps the record.
dpkg -P iopsgw
test ! -e /etc/iopsgw
test -s /var/lib/iopsgw/audit.jsonl
rm -r /var/lib/iopsgw

# The service can read what root has restored, and can still replace its plugin. Others can read none of it.
dpkg -i iopsgw_*.deb
iopsgw restore site.zip /etc/iopsgw --replace
test -z "$(find /etc/iopsgw /var/lib/iopsgw -perm /o=rwx)"
systemctl start iopsgw
iopsgw users --state barred --json | report restored
test "$(stat -c %U /etc/iopsgw/plugins/mutual-aid.wasm)" = iopsgw
iopsgw plugin push mutual-aid mutual-aid.wasm

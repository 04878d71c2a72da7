#!/bin/sh
# Builds a guest's kernel and disk from Debian 12's packages, once, and prints the folder that holds them.
# Usage: test/vm/image.sh amd64|arm64
# The exit status is 3 if this machine lacks something, which is then named.
set -eu
arch=$1
cache=${VM_CACHE:-/var/cache/iopsgw-vm}
image=$cache/$arch-$(sha256sum <"$0" | cut -c1-12) # a change to this script builds a new one

lacks() { echo "$1" >&2 && exit 3; }

# The guest's packages come from wherever this machine gets its own.
write_sources() {
	# shellcheck disable=SC2016 # apt fills it in
	mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Codename: bookworm' 'Component: main' | head -1)
	[ -n "$mirror" ] || lacks "Debian 12 among apt's sources, and apt-get update"
	echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror bookworm main" >sources.list
}

# Runs one of apt's programs for the guest's architecture. The machine's own lists are left alone.
guest_apt() {
	"$@" -qq -o APT::Architecture="$arch" -o APT::Architectures="$arch" -o APT::Sandbox::User=root \
		-o Acquire::Retries=5 -o Acquire::Languages=none -o Dir::Etc::SourceList="$PWD/sources.list" -o Dir::Etc::SourceParts=- \
		-o Dir::State::Lists="$PWD/lists" -o Dir::State::Status=/dev/null -o Dir::Cache="$PWD/lists"
}

# unpack PACKAGE FOLDER
unpack() {
	guest_apt apt-get download "$1"
	dpkg-deb --extract "$1"_*.deb "$2"
}

# A whole Debian, in which systemd runs the script.
debian_root() {
	apt-config dump Acquire::http Acquire::https Acquire::Check-Valid-Until Acquire::Check-Date >apt.conf
	mmdebstrap --quiet --variant=essential --architectures="$arch" --include=systemd,passwd,kmod,iproute2 \
		--aptopt="$PWD/apt.conf" --aptopt='Acquire::Retries "5"' --dpkgopt=force-unsafe-io bookworm root sources.list
	rm -f root/etc/dpkg/dpkg.cfg.d/99mmdebstrap root/etc/apt/apt.conf.d/99mmdebstrap
	mv linux/lib/modules root/usr/lib/
	chroot root depmod "$(ls root/usr/lib/modules)"
	ln -sf /lib/systemd/systemd root/sbin/init
	cat >root/etc/systemd/system/script.service <<-'END'
		[Unit]
		After=multi-user.target
		[Service]
		ExecStart=/run-script
		StandardOutput=tty
		TTYPath=/dev/console
		[Install]
		WantedBy=multi-user.target
	END
	chroot root systemctl --quiet enable script.service
	chroot root systemctl --quiet mask getty.target timers.target
}

# Only BusyBox, since packages of another architecture cannot be set up here.
busybox_root() {
	unpack busybox-static root
	mkdir -p root/dev root/proc root/sys root/tmp root/sbin
	cat >root/sbin/init <<-'END'
		#!/bin/busybox sh
		/bin/busybox --install -s /bin
		mount -t proc proc /proc
		mount -t sysfs sysfs /sys
		mount -t devtmpfs devtmpfs /dev 2>/dev/null
		ip link set lo up
		exec /run-script
	END
	chmod +x root/sbin/init
}

build() {
	write_sources
	mkdir -p lists/partial image
	guest_apt apt-get update
	# The cloud kernel has NVMe and ext4 built in, so it needs no initrd.
	unpack "$(guest_apt apt-cache show "linux-image-cloud-$arch" | awk '$1 == "Depends:" { print $2; exit }')" linux
	if [ "$arch" = amd64 ]; then debian_root; else busybox_root; fi
	# The second disk is a tar file with the script. The host cuts the power when it reads the last line.
	cat >root/run-script <<-'END'
		#!/bin/sh
		mkdir -p /files && cd /files
		until [ -b /dev/nvme0n2 ]; do sleep 0.1; done
		tar -xmf /dev/nvme0n2 && sh -e ./script </dev/null 2>&1
		status=$?
		sync
		printf '\nthe script ended with status %s\n' $status
		sleep 3600
	END
	chmod +x root/run-script
	cp linux/boot/vmlinuz-* image/kernel
	mke2fs -q -t ext4 -E lazy_itable_init=0 -d root image/disk 1G
}

if [ ! -d "$image" ]; then
	PATH=$PATH:/usr/sbin
	for program in apt-get mmdebstrap mke2fs flock; do
		command -v $program >/dev/null || lacks $program
	done
	[ "$arch" = arm64 ] || [ "$(uname -m)" = x86_64 ] || lacks "an amd64 machine"
	[ "$(id -u)" = 0 ] || lacks "a guest's disk, which only root can build: sudo $0 $arch"
	umask 022
	mkdir -p "$cache"
	exec 9>"$cache/$arch.lock"
	flock 9
	if [ ! -d "$image" ]; then
		rm -rf --one-file-system "${cache:?}/$arch"-* # older images, and builds that broke off
		mkdir "$image.building"
		cd "$image.building"
		build >&2
		cd /
		sync -f "$image.building"
		mv "$image.building/image" "$image"
		rm -rf --one-file-system "$image.building"
	fi
fi
echo "$image"

package netwatch

import (
	"errors"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// events is the kernel's news of interfaces, addresses, routes and rules.
type events struct{ socket *os.File }

// subscribe returns nil if netlink is forbidden, as it is to Android's apps.
func subscribe() *events {
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV4_RULE |
		unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV6_ROUTE | 1<<(unix.RTNLGRP_IPV6_RULE-1)
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil
	}
	socket := os.NewFile(uintptr(fd), "netlink")
	if unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}) != nil {
		socket.Close()
		return nil
	}
	return &events{socket}
}

// forward signals each message until stop. What it says does not matter, since the path is looked up anew.
func (e *events) forward(woken chan<- struct{}) (stop func()) {
	var reading sync.WaitGroup
	reading.Go(func() {
		var start [1]byte
		for {
			if _, err := e.socket.Read(start[:]); err != nil && !errors.Is(err, unix.ENOBUFS) { // lost messages are news too
				return
			}
			select {
			case woken <- struct{}{}:
			default:
			}
		}
	})
	return func() {
		e.socket.Close()
		reading.Wait()
	}
}

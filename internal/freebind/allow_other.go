//go:build !linux

package freebind

import "net/netip"

// Allow does nothing here, so a missing address fails the bind.
func Allow(int, netip.Addr) {}

package exercise

import (
	"fmt"
	"net/netip"
	"path/filepath"

	"example.com/iopsgw/gateway"
)

// startPrimary runs a primary system with the site's directory and plugins, if the exercise has one.
func (r *run) startPrimary() (netip.AddrPort, error) {
	if r.Primary == nil {
		return netip.AddrPort{}, nil
	}
	const own = `{"log": {"format": "json"}, "state_dir": "state", "admin": {"listen": "127.0.0.1:0"}, "sip": {"listen": "127.0.0.1:0"}, "primary": %s}`
	s, path := r.site, filepath.Join(r.site.dir, "primary.yaml")
	tree, err := overlay(expand(s.tree), fmt.Appendf(nil, own, r.Primary))
	if err != nil {
		return netip.AddrPort{}, err
	}
	if get(get(tree, "primary"), "bearers") != nil {
		r.src.Faultf("primary.bearers", "an exercise cannot set this")
		return netip.AddrPort{}, r.src.Err()
	}
	if err := writeTree(path, tree); err != nil {
		return netip.AddrPort{}, err
	}
	config, err := gateway.Load(path)
	if err != nil {
		moveFaults(r.src, "primary", path, err)
		return netip.AddrPort{}, r.src.Err()
	}
	if s.primary, err = gateway.StartPrimary(config, s); err != nil {
		return netip.AddrPort{}, err
	}
	return s.primary.SIPAddr(), nil
}

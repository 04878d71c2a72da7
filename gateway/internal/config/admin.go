package config

import (
	"net/netip"

	"example.com/iopsgw/internal/conf"
)

// Admin is the HTTP listener.
type Admin struct {
	Listen netip.AddrPort `koanf:"listen" default:"127.0.0.1:8080"`
}

func (c *Config) checkAdmin(*conf.Source) {}

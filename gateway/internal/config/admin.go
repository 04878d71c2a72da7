package config

import (
	"cmp"
	"crypto/tls"
	"net/netip"
	"os"
	"path/filepath"

	"example.com/iopsgw/gateway/internal/admin/apitoken"
	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/conf"
)

// Admin is the HTTP listener, and what is recorded for the operator.
type Admin struct {
	Listen  netip.AddrPort   `koanf:"listen" default:"127.0.0.1:8080"`
	Token   directory.Secret `koanf:"token"`
	TLS     TLS              `koanf:"tls"`
	Journal journal.Options  `koanf:"journal"`

	Certificate *tls.Certificate `koanf:"-"` // Load fills it
}

// TLS names two PEM files.
type TLS struct {
	Cert string `koanf:"cert"`
	Key  string `koanf:"key"`
}

// keyPair returns nil if the section names no files, or has a fault.
func (c *Config) keyPair(src *conf.Source, section string, names TLS) *tls.Certificate {
	if (names.Cert == "") != (names.Key == "") {
		src.Faultf(section, "give both cert and key, or neither")
	} else if names.Cert != "" {
		pair, err := c.files.keyPair(names.Cert, names.Key)
		if err == nil {
			return &pair
		}
		src.Faultf(section, "%w", err)
	}
	return nil
}

func (c *Config) checkAdmin(src *conf.Source) {
	a := &c.Admin
	if err := apitoken.Check(string(a.Token)); err != nil && a.Token != "" {
		src.Faultf("admin.token", "%w", err)
	}
	if a.Journal.FileMiB == 0 || a.Journal.Files < 2 {
		src.Faultf("admin.journal", "file_mib is at least 1, and files at least 2")
	}
	a.Certificate = c.keyPair(src, "admin.tls", a.TLS)
	// A shadow that was uploaded stays one across reloads and restarts.
	for i := range c.Plugins {
		p := &c.Plugins[i]
		if _, err := os.Stat(c.UploadedShadow(p.Name)); err == nil && p.Shadow == "" {
			p.Shadow = c.UploadedShadow(p.Name)
		}
	}
}

// UploadedShadow returns the file for the shadow of a plugin whose entry names none.
func (c *Config) UploadedShadow(plugin string) string {
	path, _ := filepath.Abs(filepath.Join(cmp.Or(c.StateDir, c.Dir), plugin+".shadow.wasm"))
	return path
}

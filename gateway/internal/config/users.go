package config

import (
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/conf"
)

func (c *Config) buildDirectory(src *conf.Source) {
	if len(c.Users) == 0 {
		src.Faultf("users", "at least one user is required")
	}
	c.Directory = directory.Build(c.Realm, c.Users, c.Groups, src)
}

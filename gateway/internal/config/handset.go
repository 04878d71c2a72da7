package config

import "example.com/iopsgw/internal/conf"

// Handset is what every provisioned handset is given.
type Handset struct{}

func (c *Config) checkHandset(*conf.Source) {}

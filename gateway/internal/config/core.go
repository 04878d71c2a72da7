package config

import "example.com/iopsgw/internal/conf"

// Core is the sections on broadcast bearers and unicast QoS.
type Core struct{}

func (c *Config) checkCore(*conf.Source) {}

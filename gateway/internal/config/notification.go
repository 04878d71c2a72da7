package config

import "example.com/iopsgw/internal/conf"

// Notification is the sections on MC IOPS notification (10.7).
type Notification struct{}

func (c *Config) checkNotification(*conf.Source) {}

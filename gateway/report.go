package gateway

// reporting is the gateway's own report of its isolation.
type reporting struct{}

func (g *Gateway) openReport(*Config) error { return nil }

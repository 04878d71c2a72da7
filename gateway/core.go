package gateway

// coreLinks is broadcast and unicast QoS.
type coreLinks struct{}

func (g *Gateway) openCore(*Config) error { return nil }

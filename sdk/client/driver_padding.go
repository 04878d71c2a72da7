package client

import (
	"slices"

	"example.com/iopsgw/internal/pathmtu"
)

// pad returns a packet with the padding that its datagram needs, unless the gateway is of the first release, which would drop it.
func (c *Client) pad(wire []byte) []byte {
	if n := pathmtu.Padding(len(wire), c.gateway.Addr()); n > 0 {
		for _, d := range c.engine.services {
			if d != nil && d.Confirms {
				return slices.Concat(wire, make([]byte, n))
			}
		}
	}
	return wire
}

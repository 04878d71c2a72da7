// Package packets tests how packets reach their listeners: through the tunnel, by routing and on a bearer.
package packets

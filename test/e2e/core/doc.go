// Package core tests bearers and QoS sessions against the simulated core network.
package core

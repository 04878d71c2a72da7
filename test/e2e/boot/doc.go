// Package boot tests that a gateway starts with what it has: when its files have a fault, or its addresses come late.
package boot

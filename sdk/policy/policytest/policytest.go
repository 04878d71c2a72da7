//go:build !wasm && !tinygo.wasm

// Package policytest controls the stand-in for the gateway that a rule meets
// under plain `go test`. There is one, so tests that use it must not run in parallel.
package policytest

import (
	"time"

	"example.com/iopsgw/sdk/policy/internal/abi"
)

// Reset empties the state and the log.
func Reset() { abi.Host = abi.FakeHost{} }

// Advance moves the clock by which the state expires.
func Advance(d time.Duration) { abi.Host.Millis += d.Milliseconds() }

// Logs returns the lines logged since Reset.
func Logs() []string { return abi.Host.Lines }

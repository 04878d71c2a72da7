//go:build !wasm && !tinygo.wasm

// Package policytest controls the stand-in for the gateway that a rule meets
// under plain `go test`. There is one, so tests that use it must not run in parallel.
package policytest

import (
	"time"

	"example.com/iopsgw/sdk/policy/internal/abi"
)

// Reset empties the state, the log, the tables and the counters.
func Reset() { abi.Host = abi.FakeHost{} }

// Advance moves the clock by which the state expires.
func Advance(d time.Duration) { abi.Host.Millis += d.Milliseconds() }

// Logs returns the lines logged since Reset.
func Logs() []string { return abi.Host.Lines }

// SetTable gives the rule a table, in place of any of that name.
func SetTable(name string, columns []string, rows ...[]string) {
	if abi.Host.Tables == nil {
		abi.Host.Tables = map[string][][]string{}
	}
	abi.Host.Tables[name] = append([][]string{columns}, rows...)
}

// Counted returns what policy.Count has added under a name since Reset.
func Counted(name string) uint64 { return abi.Host.Counts[name] }

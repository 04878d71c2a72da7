// Package data reads the tables that the operator gives a plugin as CSV, such as a list of shifts.
//
// The tables stay in the gateway, so their size costs a plugin nothing. They may change
// between two calls, and standing verdicts are then decided again: keep no copy.
// Asking for a table that the plugin was not given, or from outside a hook, is a failure.
package data

import (
	"example.com/iopsgw/sdk/policy"
	"example.com/iopsgw/sdk/policy/internal/abi"
	"example.com/iopsgw/sdk/policy/internal/record"
)

// A Row is one row of a table. The zero Row has no cells.
type Row struct{ cells policy.Attributes }

// Get returns the cell in a column, or "" if there is none. A column's name is in
// lower case with underscores, so the heading "Shift End" is shift_end.
func (r Row) Get(column string) string { return r.cells.Get(column) }

// IsYes reports whether the cell in a column is a yes, as [policy.ParseYesNo] reads it.
func (r Row) IsYes(column string) bool { return r.cells.IsYes(column) }

// Find returns the first row whose first column holds key, in upper or lower case.
func Find(table, key string) (row Row, found bool) { return nth(table, key, 0) }

// FindAll returns every such row, in the file's order.
func FindAll(table, key string) (rows []Row) {
	for {
		row, found := nth(table, key, len(rows))
		if !found {
			return rows
		}
		rows = append(rows, row)
	}
}

func nth(table, key string, n int) (Row, bool) {
	encoded, found := abi.Row(table, key, n)
	return Row{record.Row(encoded)}, found
}

// Package console tests the operator's console in a real browser.
package console

// Package console tests the operator's console in a real browser. Its tests have the build tag slow.
package console

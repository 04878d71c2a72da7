// Package e2e tests the built binary from outside: with SIP and packets written out
// by hand, with the client library, and with other people's programs.
package e2e

// Package simulation holds tests that join the real engines of sdk/client to the gateway's real domain code, in simulated
// time. Only the radio link and SIP's transactions are models. They have the build tag slow:
//
//	go test -tags slow ./gateway/internal/simulation -run Incident -seeds 10000 -v
package simulation

// Package e2e has the helpers for testing the built binary from outside. The tests
// are in the folders below it, one package for each subject, so that they run side by side.
//
// A test starts a gateway of its own on free ports, and acts as its users would:
//
//	func TestAGroupHearsItsTalker(t *testing.T) {
//		t.Parallel()
//		g := e2e.Serve(t, e2e.Site, nil)
//		a := g.Discovered("engine1", "127.0.1.1", "fire")
//		b := g.Discovered("engine2", "127.0.1.2", "fire")
//		b.Hears(a.Voice(1))
//		g.API().Want("GET /status", "", 200, `"present":2`)
//	}
//
// The helpers are:
//
//   - [Serve] and [ServePrimary], which run the program, with [Site] and [PrimarySite] as configs;
//   - [Phone], a handset whose SIP is written out by hand, and [StartClient], for the client library;
//   - [API], [Gateway.Shell], [Outcome] and [Browser], for what an operator does;
//   - [Antenna] and [ControlRoom], which receive broadcasts and reports.
//
// A helper fails the test when something goes wrong, so none returns an error. None waits for longer
// than [Patience], and whatever one starts ends with the test. An argument named parts is a list of
// texts that must all be found. A test that needs multicast or a fixed port runs in [testenv.InNamespace].
//
// Go's test cache cannot see that the binary's source has changed, so run these tests with -count=1.
package e2e

// Package webradio tests the radio for browsers. The tests with no build tag stand in for the page. Those with
// the tag alone use real browsers, whose sound breaks up on a busy machine, so `make test-alone` runs them one at a time.
package webradio

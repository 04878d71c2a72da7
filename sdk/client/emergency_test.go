package client

import (
	"testing"

	"example.com/iopsgw/internal/wire/body"
)

func TestARaiserRefreshesTheDiscoveryWhenTheGatewayHasRestarted(t *testing.T) {
	s, a, _ := pair(t)
	for _, c := range []struct {
		run     string
		refresh bool
	}{{"A", false}, {"A", false}, {"", false}, {"B", true}, {"B", false}} {
		a.emergencyAnswered(s.now, &body.EmergencyRequest{}, &body.EmergencyResponse{Run: c.run})
		equal(t, "a refresh after an answer from run "+c.run, a.drain().refresh, c.refresh)
	}
}

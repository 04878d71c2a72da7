package signalling

import (
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
)

func TestWhichFailuresEndASubscription(t *testing.T) {
	if _, retry := retryable(nil, sipnet.ErrTimeout); retry {
		t.Error("a subscription outlives Timer F")
	}
	for _, status := range []int{404, 405, 410, 416, 480, 481, 485, 489, 501, 604} { // RFC 6665 4.2.2
		if _, retry := retryable(sip.NewResponse(status, ""), nil); retry {
			t.Errorf("a subscription outlives a %d", status)
		}
	}
	for _, status := range []int{486, 500, 502, 599} {
		if _, retry := retryable(sip.NewResponse(status, ""), nil); !retry {
			t.Errorf("a %d ends a subscription", status)
		}
	}
	busy := sip.NewResponse(sip.StatusServiceUnavailable, "")
	busy.AppendHeader(sip.NewHeader("Retry-After", "3 (rebooting);duration=60"))
	if wait, retry := retryable(busy, nil); !retry || wait != 3*time.Second {
		t.Errorf("after a 503: %v, %v", wait, retry)
	}
}

package board

import (
	"strings"
	"testing"

	"example.com/iopsgw/plugins"
)

func TestANearlyFullStateIsAWarningBesideAnyOther(t *testing.T) {
	got := pluginWarnings([]plugins.Status{
		{Name: "roomy", Health: plugins.Healthy, StateBytes: 899, StateLimit: 1000},
		{Name: "rules", Health: plugins.Stale, RefusedReason: "cut short", StateBytes: 950, StateLimit: 1000},
	})
	if len(got) != 2 || !strings.Contains(got[1], "95% full") || !strings.Contains(got[1], "plugin state list rules") {
		t.Errorf("got %q", got)
	}
}

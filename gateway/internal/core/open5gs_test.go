package core_test

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/internal/coresim"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// TestTheManualsConfigRaisesTheARP takes the gateway's section from the manual, and expects the rules that the manual gives the core.
func TestTheManualsConfigRaisesTheARP(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "operators/open5gs.md"))
	if err != nil {
		t.Fatal(err)
	}
	var manual struct {
		PCF struct {
			Profiles []struct {
				Reference string
				Index     uint8 `yaml:"qos_index"`
			} `yaml:"qos_profiles"`
		}
	}
	var config *core.QoSConfig
	for _, block := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(page, -1) {
		if text := string(block[1]); !strings.HasPrefix(text, "qos:") {
			err = errors.Join(err, yaml.Unmarshal(block[1], &manual))
		} else if c := mustParse(t, text).QoS; c.Mode == core.N5 {
			config = c
		}
	}
	if err != nil || config == nil || len(manual.PCF.Profiles) != 3 {
		t.Fatalf("the manual has %+v and %+v: %v", config, manual, err)
	}

	l := startLab(t, coresim.Options{Profile: coresim.Open5GS})
	config.N5.URL, config.N5.Notify, config.N5.Timeout = l.URL(), netip.AddrPort{}, time.Minute
	q, err := core.NewQoS(*config, nil, logTo(t))
	if err != nil {
		t.Fatal(err)
	}
	defer l.closeEmpty(q)
	for _, class := range []mc.Class{mc.Routine, mc.Emergency, mc.High} {
		want := coresim.Rule{QCI: manual.PCF.Profiles[class].Index, ARP: [...]uint8{8, 4, 1}[class]}
		set(t, q, "engine1", flow(1, class))
		l.wait("only the rule of "+class.String()+" is left", func(s coresim.State) bool {
			if class != mc.Routine && len(s.Sessions) == 0 {
				t.Error("there was a gap")
			}
			return len(s.Sessions) == 1 && slices.Equal(s.Sessions[0].Rules, []coresim.Rule{want})
		})
	}
	waitWarnings(t, q)
}

func TestTwoPortsShareTheRate(t *testing.T) {
	eachMode(t, qosModes, func(t *testing.T, mode core.Mode) {
		l := startLab(t, coresim.Options{Profile: coresim.Open5GS})
		q := startQoS(t, l.keys(mode, "timeout: 1m")+", priority: {high: 0, emergency: 0}")
		f := flow(1, mc.Routine)
		f.Ports[1] = 6002
		set(t, q, "engine1", f)
		l.wait("the rate is qos.bitrate", func(s coresim.State) bool {
			return len(s.Sessions) == 1 && s.Sessions[0].Up == 128_000 && s.Sessions[0].Down == 128_000
		})
		f.Rate = core.Rate{Up: 60_000, Down: 200_000}
		set(t, q, "engine1", f)
		l.wait("the same session has the new rate", func(s coresim.State) bool {
			return len(s.Sessions) == 1 && s.Sessions[0].Up == 60_000 && s.Sessions[0].Down == 200_000 && s.Sessions[0].Updates == 1
		})
		waitWarnings(t, q)
		l.closeEmpty(q)
	})
}

func TestADirectPCRFIsNotAudited(t *testing.T) {
	t.Parallel()
	l := startLab(t, coresim.Options{Profile: coresim.Open5GS})
	wire := startTap(t, l.DiameterAddr())
	q := startQoS(t, keys(core.Rx, wire.address, "", "watchdog: 100ms, timeout: 30s"))
	set(t, q, "engine1", flow(1, mc.Routine))
	waitSession(t, q, "engine1", true, "")
	before := len(wire.diameterMessages())
	eventually(t, "twelve watchdogs pass, which is the time of two audits", func() (bool, any) {
		n := len(wire.diameterMessages())
		return n >= before+2*12, n
	})
	if s := l.State().Sessions[0]; s.Updates != 0 {
		t.Errorf("the session was sent again %d times", s.Updates)
	}
	l.closeEmpty(q)
}

func TestIdleGuaranteesAreWarnedOfUnlessChosen(t *testing.T) {
	for _, c := range []struct {
		keys  string
		users int
		want  string
	}{{"", 39, ""}, {"", 40, "5.1 Mbit/s"}, {"bitrate: 64000", 40, ""}, {"hold: always", 900, ""}, {"hold: active", 900, ""}} {
		got := mustParse(t, "qos: {mode: n5, n5: {url: 'http://pcf:7777'}, "+c.keys+"}").QoS.Warnings(c.users)
		if (len(got) == 0) != (c.want == "") || !strings.Contains(strings.Join(got, ""), c.want) {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

//go:build slow

package spare

import (
	"context"
	"os"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

const (
	noWarnings = `"warnings":[]`
	silent     = "sip:engine4@iops.example"
)

func TestASpareTakesOverInMidCall(t *testing.T) {
	testenv.Program(t, "keepalived")
	testenv.Program(t, "curl")
	testenv.InNamespace(t, func() {
		first, second := newMachine(t, 2), newMachine(t, 3)
		testenv.IP(t, "link add lan up address 02:00:00:00:00:01 type bridge")
		for _, host := range []string{"1", "2", "3", "4", "5", "6", "7"} {
			testenv.IP(t, "address add 10.45.1."+host+"/16 dev lan")
		}
		first.powerOn()
		first.AwaitLog("this machine takes over")
		first.api.Await("GET /status", "the other machine, 10.45.0.3, is not followed")
		second.powerOn()
		first.api.Await("GET /status", noWarnings)
		second.api.Await("GET /status", `"warnings":["this machine stands by`)

		// A call, a lost handset, a bar that will be lifted, and a raiser who falls silent.
		talker := e2e.StartClient(t, first.ClientConfig("engine1", "10.45.1.1"))
		onTCP := first.ClientConfig("engine3", "10.45.1.3")
		onTCP.Transport = "tcp"
		listeners := []*client.Client{e2e.StartClient(t, first.ClientConfig("engine2", "10.45.1.2")), e2e.StartClient(t, onTCP)}
		first.api.Want("PUT /users/lost1/bar", "", 204)
		first.api.Want("PUT /users/medic1/bar", "", 204)
		raiser := e2e.StartClient(t, first.ClientConfig("engine4", "10.45.1.4"))
		e2e.Must(t, raiser.RaiseEmergency(e2e.FireGroup, &client.Location{Lat: 48.5, Lon: 2.25}))
		first.api.Await("GET /journal?user=engine4", "emergency-started")
		e2e.Must(t, raiser.Close())
		talk(t, talker)
		heardAfter(t, time.Now(), listeners)
		second.api.Await("GET /journal?user=engine4", "emergency-started")
		second.api.Await("GET /journal?audit=true", `"user":"lost1"`, `"user":"medic1"`, "the other machine")
		time.Sleep(time.Second) // for the second to ask once more, since the listeners came

		first.powerOff()
		back(t, "its machine lost power", listeners)
		second.api.Want("GET /emergencies", "", 200, `"alarms":[{"user":"engine4"`)
		officer := second.ClientConfig("engine5", "10.45.1.7")
		officer.MayCancelAnyEmergency = true
		late := e2e.StartClient(t, officer) // only the second machine can have told it
		e2e.NextEvent(t, late, func(e client.EmergencyChanged) bool { return e.User == silent && e.Location != nil })
		second.Phone("lost1", "10.45.1.5", "udp").Do("REGISTER", "").Want(t, 403, "barred")
		second.api.Await("GET /status", `"warnings":["the other machine, 10.45.0.2, is not followed`)
		for _, l := range listeners {
			if shown := l.Emergencies(); len(shown) != 1 || shown[0].User != silent {
				t.Errorf("a listener shows %+v", shown)
			}
		}

		// The first comes back with a bar and an emergency that have ended meanwhile.
		second.api.Want("DELETE /users/medic1/bar", "", 204)
		e2e.Must(t, late.CancelEmergency(e2e.FireGroup, silent))
		for _, l := range listeners {
			e2e.NextEvent(t, l, func(e client.EmergencyChanged) bool { return e.State == client.EmergencyEnded })
		}
		first.powerOn()
		first.api.Await("GET /journal?user=engine4", "emergency-ended")
		first.api.Await("GET /journal?audit=true", `"action":"unbar"`)
		first.api.Await("GET /status", "this machine stands by", `"present":0`)
		second.api.Await("GET /status", noWarnings)
		second.api.Want("GET /emergencies", "", 200, `"alarms":[]`)

		second.Write("site.yaml", []byte(strings.Replace(site, "id: lost1,", "id: lost1, agency: ems,", 1)))
		second.api.Want("POST /reload", "", 204)
		first.api.Await("GET /status", "has a different config")

		// This time only the gateway dies, and keepalived finds that out.
		if setgroups, _ := os.ReadFile("/proc/self/setgroups"); strings.HasPrefix(string(setgroups), "allow") {
			second.Kill()
			back(t, "its gateway was killed", listeners)
		} else {
			t.Log("the health check is not tested: keepalived can run it here only if root runs the test")
			second.powerOff()
			back(t, "the second machine lost power", listeners)
		}
		first.Phone("lost1", "10.45.1.5", "udp").Do("REGISTER", "").Want(t, 403, "barred")
		first.Phone("medic1", "10.45.1.6", "udp").Register()
	})
}

// talk keeps a client talking until the test ends. It asks for the floor again whenever it has lost that.
func talk(t *testing.T, c *client.Client) {
	ctx := t.Context()
	_, err := c.Call(ctx, e2e.FireGroup, client.CallOptions{})
	e2e.Must(t, err)
	go func() {
		for ctx.Err() == nil {
			if _, err := c.SendPCM(e2e.FireGroup, make([]int16, 320)); err != nil {
				wait, cancel := context.WithTimeout(ctx, time.Second)
				_ = c.RequestFloor(wait, e2e.FireGroup)
				cancel()
			}
			time.Sleep(20 * time.Millisecond)
		}
	}()
}

// heardAfter returns how long after a moment each listener heard voice.
func heardAfter(t *testing.T, moment time.Time, listeners []*client.Client) (waits []time.Duration) {
	for _, l := range listeners {
		voice := e2e.NextEvent(t, l, func(v client.Voice) bool { return v.At.Sub(moment) > 500*time.Millisecond }) // not one that was on its way
		waits = append(waits, voice.At.Sub(moment).Round(100*time.Millisecond))
	}
	return waits
}

// back holds a takeover to its promise, which is far below the discovery period of 30 s.
func back(t *testing.T, what string, listeners []*client.Client) {
	waits := heardAfter(t, time.Now(), listeners)
	t.Logf("after %s, the site was heard on UDP in %v, and on TCP in %v", what, waits[0], waits[1])
	if max(waits[0], waits[1]) > 10*time.Second {
		t.Error("that is over 10 s")
	}
}

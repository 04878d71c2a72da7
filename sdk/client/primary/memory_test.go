package primary

import (
	"bytes"
	"encoding/json"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

var handset = client.Config{Realm: "x", MCPTTID: "sip:me@x", PDN: client.PDN{HomePLMN: "00101"}}

func must(t *testing.T, err error) {
	if t.Helper(); err != nil {
		t.Fatal(err)
	}
}

func TestAStayIsRememberedAndSaved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := NewMemory(handset)
		must(t, m.Locate(Fix{Lat: 1})) // long before
		must(t, m.Camp("", "a", "68"))
		time.Sleep(time.Hour)
		now := client.Stamp{At: time.Now()}
		for _, e := range []client.Event{
			client.Presence{User: "sip:before@x", Status: client.Present},
			client.Discovered{Stamp: now, Service: mc.MCPTT}, client.Discovered{Stamp: now, Service: mc.MCData},
			client.Presence{User: "sip:left@x", Status: client.Present}, client.Presence{User: "sip:left@x", Status: client.Absent},
			client.GroupCount{Group: "sip:empty@x"}, client.GroupCount{Group: "sip:ems@x", Others: 1},
			client.CallStarted{Call: client.Call{Target: client.Group("sip:fire@x"), Originator: "sip:me@x"}},
			client.Lost{Stamp: now, Service: mc.MCData},
			client.FloorChanged{Floor: client.Floor{Talker: "sip:engine2@x"}},
		} {
			m.Observe(e)
		}
		must(t, m.Locate(Fix{Lat: 1, Time: now.At.Add(-time.Hour)})) // the last known
		must(t, m.Locate(Fix{Lat: 2}))
		must(t, m.Locate(Fix{Lat: 3}))
		must(t, m.Camp("", "b", "68"))
		if _, _, ok := m.unreported(); ok || m.Locate(Fix{Lat: 91}) == nil || m.Camp("1", "", "") == nil {
			t.Error("a stay that goes on is recalled, or nonsense is taken")
		}
		m.Observe(client.Lost{Stamp: now, Service: mc.MCPTT})
		m.Observe(client.Presence{User: "sip:engine2@x", Status: client.Absent})

		const want = `{"version":1,"system":{"plmn":"00101","server":"sip:iops@x","location":{"lat":2,"lon":0,"time":"2000-01-01T01:00:00Z"},` +
			`"cells":["a","b"],"bands":["68"],"groups":["sip:ems@x","sip:fire@x"],"users":["sip:engine2@x"]},"left":"2000-01-01T01:00:00Z"}`
		m.system.Location.Time, m.left = m.system.Location.Time.UTC(), m.left.UTC()
		if saved, err := json.Marshal(m); string(saved) != want {
			t.Errorf("saved %s, %v", saved, err)
		}
		m = NewMemory(handset)
		must(t, json.Unmarshal([]byte(want), m))
		if s, _, ok := m.unreported(); !ok || s.Location.Lat != 2 {
			t.Errorf("recalled %+v", s)
		}
		time.Sleep(recently + 1)
		if _, _, ok := m.unreported(); ok || json.Unmarshal([]byte(`{"version":2}`), m) == nil {
			t.Error("an old stay is recalled, or a later version is read")
		}
	})
}

func TestTheLatestUsersAreKept(t *testing.T) {
	m := NewMemory(handset)
	m.Observe(client.Discovered{})
	for i := range body.MaxUsers + 1 {
		m.Observe(client.Presence{User: mc.ServiceID(fmt.Sprint(i)), Status: client.Present})
	}
	if users := m.system.Users; len(users) != body.MaxUsers || users[0] != "1" {
		t.Errorf("%d users, from %s", len(users), users[0])
	}
}

func ExampleParseBroadcast() {
	n, err := ParseBroadcast([]byte("Content-Type: application/vnd.iopsgw+xml\r\n\r\n" +
		`<iops-notification xmlns="urn:iopsgw:1" key="k"><system server="sip:iops@iops.example"><location lat="48.8584" lon="2.2945"/></system></iops-notification>`))
	fmt.Println(n.Key, n.System.Server, n.System.Location.Lat, err)
	// Output: k sip:iops@iops.example 48.8584 <nil>
}

// A broadcast is not authenticated, so anyone in coverage may have written it.
func FuzzParseBroadcast(f *testing.F) {
	f.Add([]byte("Content-Type: application/vnd.iopsgw+xml; charset=utf-8\r\n\r\n" +
		`<iops-notification xmlns="urn:iopsgw:1" key="k"><system server="sip:x"><location lat="1" lon="2"/><cell id="3"/></system></iops-notification>`))
	f.Add([]byte("Content-Type: application/vnd.iopsgw+xml\r\n\r\n<iops-notification><system/></iops-notification>"))
	f.Add([]byte("Content-Type: text/plain\r\n\r\nhello"))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		n, err := ParseBroadcast(datagram)
		if err == nil && (!bytes.HasSuffix(datagram, n.Body) || (n.System != nil) != (n.ContentType == body.ContentType)) {
			t.Errorf("%q was read as %+v", datagram, n)
		}
	})
}

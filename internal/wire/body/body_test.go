package body_test

import (
	"net/netip"
	"reflect"
	"testing"

	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

const plain = `<discovery-request xmlns="urn:iopsgw:1" service="mcptt" id="sip:a@x" priority="true">` +
	`<connectivity address="fd00::1" port="5070"></connectivity><group id="sip:g@x" address="ff15::1"></group>` +
	`<availability shared="true"><user id="sip:b@x"></user></availability></discovery-request>`

// The same request, with a prefix and with much that is to be ignored.
const withExtras = "\ufeff" + `<?xml version="1.0" encoding="utf-8"?><!-- hello -->
<i:discovery-request xmlns:i="urn:iopsgw:1" xmlns:v="urn:vendor" service="mcptt" id="sip:a@x" v:id="other" priority="1" later="x">
  <i:connectivity address="fd00::1" port="5070"/>
  <v:group id="sip:not-ours@x"/><i:later><i:group id="sip:nested@x"/></i:later>
  <i:group id="sip:g@x" address="ff15::1">text</i:group>
  <i:availability shared="true"><i:user id="sip:b@x"/></i:availability>
</i:discovery-request>
`

func TestDiscoveryRequestBothWays(t *testing.T) {
	want := &body.DiscoveryRequest{
		Requester: body.Requester{Service: mc.MCPTT, ID: "sip:a@x"}, Priority: new(true),
		Connectivity: &body.Connectivity{Address: netip.MustParseAddr("fd00::1"), Port: new(uint16(5070))},
		Groups:       []body.Group{{ID: "sip:g@x", Address: new(netip.MustParseAddr("ff15::1"))}},
		Availability: &body.Availability{Shared: new(true), Users: body.Refs([]mc.ServiceID{"sip:b@x"})},
	}
	if got := string(body.Marshal(want)); got != plain {
		t.Errorf("wrote %s", got)
	}
	for _, text := range []string{plain, withExtras} {
		got := new(body.DiscoveryRequest)
		if err := body.Unmarshal([]byte(text), got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("read %s, %v", body.Marshal(got), err)
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	f.Add(plain)
	f.Add(withExtras)
	f.Add(`<emergency-request id="a" action="raise" group="g" press="p"><location lat="1" lon="2"/></emergency-request>`)
	f.Add(`<subscribe-request service="mcdata" id="a"><user id="b"/><group id="c"/></subscribe-request>`)
	f.Add(`<notify id="a" version="3"><user id="b" status="discovered" address="10.0.0.1"/><group id="c" others="4"/></notify>`)
	f.Add(`<profile version="a" next="2"><setting key="k" value="v"/><group id="g" service="mcptt" address="239.1.1.1"/></profile>`)
	f.Fuzz(func(t *testing.T, text string) {
		for _, b := range []body.Body{new(body.DiscoveryRequest), new(body.SubscribeRequest), new(body.Notify), new(body.DiscoveryResponse), new(body.EmergencyRequest), new(body.Profile)} {
			if body.Unmarshal([]byte(text), b) != nil {
				continue
			}
			again := reflect.New(reflect.TypeOf(b).Elem()).Interface().(body.Body)
			if err := body.Unmarshal(body.Marshal(b), again); err != nil || !reflect.DeepEqual(again, b) {
				t.Errorf("%s came back as %s, %v", body.Marshal(b), body.Marshal(again), err)
			}
		}
	})
}

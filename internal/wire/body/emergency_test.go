package body_test

import (
	"reflect"
	"strings"
	"testing"

	"example.com/iopsgw/internal/wire/body"
)

func TestEmergencyBodiesBothWays(t *testing.T) {
	fire, at := body.EmergencyTarget{Group: "sip:g@x"}, &body.Position{Lat: 48.5, Lon: -2.25}
	state := body.EmergencyState{User: "sip:a@x", EmergencyTarget: fire, Press: "p", Number: 2, Version: 7, Status: body.Acknowledged, Age: 30, By: "desk", Location: at}
	const stateXML = `<emergency user="sip:a@x" group="sip:g@x" press="p" number="2" version="7" status="acknowledged" age="30" by="desk">` +
		`<location lat="48.5" lon="-2.25"></location></emergency>`
	for text, want := range map[string]body.Body{
		`<emergency-request xmlns="urn:iopsgw:1" id="sip:a@x" action="raise" group="sip:g@x" press="p" upgrade="true">` +
			`<location lat="48.5" lon="-2.25"></location></emergency-request>`: &body.EmergencyRequest{
			ID: "sip:a@x", Action: body.Raise, EmergencyTarget: fire, Press: "p", Upgrade: true, Location: at,
		},
		`<emergency-request xmlns="urn:iopsgw:1" id="sip:a@x" action="cancel" peer="sip:a@x" user="sip:b@x"></emergency-request>`: &body.EmergencyRequest{
			ID: "sip:a@x", Action: body.Cancel, EmergencyTarget: body.EmergencyTarget{Peer: "sip:a@x"}, User: "sip:b@x",
		},
		`<emergency-response xmlns="urn:iopsgw:1" status="success" run="r">` + stateXML + `</emergency-response>`: &body.EmergencyResponse{
			Status: body.Success, Run: "r", Emergency: &state,
		},
		`<emergency-notify xmlns="urn:iopsgw:1" run="r">` + stateXML + `</emergency-notify>`: &body.EmergencyNotify{
			Run: "r", Emergencies: []body.EmergencyState{state},
		},
	} {
		if got := string(body.Marshal(want)); got != text {
			t.Errorf("wrote %s, want %s", got, text)
		}
		got := reflect.New(reflect.TypeOf(want).Elem()).Interface().(body.Body)
		if err := body.Unmarshal([]byte(text), got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("read %s, %v", body.Marshal(got), err)
		}
	}
}

func TestFaultsOfAnEmergencyRequest(t *testing.T) {
	for attributes, want := range map[string]string{
		`action="help" group="g" press="p"`:                                "raise or cancel",
		`action="raise" group="g"`:                                         "press must have",
		`action="raise" group="g" press="` + strings.Repeat("p", 33) + `"`: "press must have",
		`action="raise" press="p"`:                                         "either a group or a peer",
		`action="raise" press="p" group="g" peer="b"`:                      "either a group or a peer",
	} {
		err := body.Unmarshal([]byte(`<emergency-request id="a" `+attributes+`/>`), new(body.EmergencyRequest))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", attributes, err, want)
		}
	}
}

func TestABadPositionDoesNotCostTheEmergency(t *testing.T) {
	for _, lat := range []string{"91", "NaN", "-Inf", "north", ""} {
		var r body.EmergencyRequest
		err := body.Unmarshal([]byte(`<emergency-request id="a" action="raise" group="g" press="p"><location lat="`+lat+`" lon="0"/></emergency-request>`), &r)
		if err != nil || r.Location != nil {
			t.Errorf("lat=%q: %+v, %v", lat, r.Location, err)
		}
	}
}

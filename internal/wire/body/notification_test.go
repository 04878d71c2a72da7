package body_test

import (
	"bytes"
	"reflect"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

const notification = `<iops-notification xmlns="urn:iopsgw:1" id="sip:a@x"><system plmn="00101" server="sip:iops@x">` +
	`<location lat="0.0000001" lon="-2.5" alt="35" time="2026-01-01T10:00:00Z" accuracy="20"></location><cell id="1a"></cell><band id="68"></band></system>` +
	`<group id="sip:g@x"></group><user id="sip:b@x"></user></iops-notification>`

const siteReport = `<site-report xmlns="urn:iopsgw:1" key="k-1-1" part="1" parts="1" from="2026-01-01T10:00:00Z" until="2026-01-01T11:00:00Z">` +
	`<system server="sip:iops@x"></system><user id="sip:b@x"></user><emergency user="sip:b@x" start="2026-01-01T10:00:00Z"></emergency></site-report>`

func TestNotificationsBothWays(t *testing.T) {
	ten, users := time.Date(2026, 1, 1, 10, 0, 0, 0, time.UTC), body.Refs([]mc.ServiceID{"sip:b@x"})
	for text, want := range map[string]body.Body{
		notification: &body.IOPSNotification{ID: "sip:a@x", Groups: body.Refs([]mc.GroupID{"sip:g@x"}), Users: users, System: body.System{
			PLMN: "00101", Server: "sip:iops@x", Location: &body.Location{Lat: 1e-7, Lon: -2.5, Alt: 35, Time: ten, Accuracy: 20},
			Cells: body.Refs([]string{"1a"}), Bands: body.Refs([]string{"68"}),
		}},
		siteReport: &body.SiteReport{
			Key: "k-1-1", Part: 1, Parts: 1, From: ten, Until: ten.Add(time.Hour), System: body.System{Server: "sip:iops@x"},
			Users: users, Emergencies: []body.Emergency{{User: "sip:b@x", Start: ten}},
		},
	} {
		if got := string(body.Marshal(want)); got != text {
			t.Errorf("wrote %s", got)
		}
		got := reflect.New(reflect.TypeOf(want).Elem()).Interface().(body.Body)
		if err := body.Unmarshal([]byte(text), got); err != nil || !reflect.DeepEqual(got, want) || !body.Holds([]byte(text), got) {
			t.Errorf("read %s, %v", body.Marshal(got), err)
		}
	}
}

func FuzzNotification(f *testing.F) {
	f.Add([]byte(notification))
	f.Add([]byte(siteReport))
	f.Add(body.PackBroadcast(body.ContentType, []byte(notification)))
	f.Fuzz(func(t *testing.T, data []byte) {
		if contentType, content, err := body.UnpackBroadcast(data); err == nil && !bytes.Equal(body.PackBroadcast(contentType, content), data) {
			t.Errorf("%q was not packed as it came", data)
		}
		for _, b := range []body.Body{new(body.IOPSNotification), new(body.SiteReport)} {
			if body.Unmarshal(data, b) != nil {
				continue
			}
			again := reflect.New(reflect.TypeOf(b).Elem()).Interface().(body.Body)
			if err := body.Unmarshal(body.Marshal(b), again); err != nil || !bytes.Equal(body.Marshal(again), body.Marshal(b)) {
				t.Errorf("%s came back as %s, %v", body.Marshal(b), body.Marshal(again), err)
			}
		}
	})
}

package client

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/body"
)

func profileOf(t *testing.T, content string) *body.Profile {
	t.Helper()
	p := new(body.Profile)
	if err := body.Unmarshal([]byte(`<profile version="1" mcptt-id="sip:engine0@x" mcdata-id="sip:engine0.data@x">`+content+`</profile>`), p); err != nil {
		t.Fatal(err)
	}
	return p
}

func setting(key, value string) string { return fmt.Sprintf(`<setting key=%q value=%q/>`, key, value) }

func fireWith(settings string) string {
	return `<group id="sip:fire@x" service="mcptt" address="239.10.0.1">` + settings + `</group>`
}

const chatGroup = `<group id="sip:chat@x" service="mcdata" address="239.10.0.2"/>`

func TestWhatWinsBetweenTheFileAndTheSite(t *testing.T) {
	own, err := load(t, minimal+`
may_request_priority: true
may_upgrade_to_emergency: false
availability: {withheld: true}
mcptt: {talk_limit: 1m, floor_priority: 7}
mcdata: {refuse_from: [b]}
groups:
  - {id: "sip:gone@x", address: 239.10.0.9}
  - {id: "sip:fire@x", address: 239.10.0.8, queue_size: 3, emergency_calls: false, encrypted_only: true, key: `+strings.Repeat("0f", 32)+`}`)
	if err != nil {
		t.Fatal(err)
	}
	got, err := own.withProfile(profileOf(t, setting("mcptt.talk_limit", "2s")+setting("availability.only", "a")+setting("mcdata.refuse_from", "a")+
		setting("mcptt.codecs", "EVS")+setting("mcptt.codecs", "opus")+setting("timers.later", "1s")+setting("later", "1")+
		setting("password", "other")+setting("server", "elsewhere")+setting("follow_site", "false")+
		chatGroup+fireWith(setting("key", strings.Repeat("aa", 32))+setting("encrypted_only", "false"))))
	if err != nil {
		t.Fatal(err)
	}
	g := got.Groups[1]
	equal(t, "the site's", fmt.Sprintf("%v %v %v %v", got.MCPTTID, got.Groups[0].ID, len(got.Groups), g.Address), "sip:engine0@x sip:chat@x 2 239.10.0.1")
	equal(t, "permissions", fmt.Sprint(got.MayRequestPriority, *got.MayUpgradeToEmergency, *g.EmergencyCalls), "false true true")
	equal(t, "set by the site", fmt.Sprint(got.MCPTT.TalkLimit, got.MCPTT.TalkWarning, g.Codecs), "2s 1s [opus]")
	equal(t, "left by the site", fmt.Sprint(got.MCPTT.FloorPriority, g.QueueSize), "7 3")
	equal(t, "both", fmt.Sprint(got.MCData.RefuseFrom), "[a b]")
	equal(t, "never the site's", fmt.Sprintf("%v %v %v %v %v %v", got.Password, got.Server, got.FollowSite, got.Availability, g.Key[0], g.EncryptedOnly),
		"secret 127.0.0.1 <nil> {true []} 15 true")

	own.MCPTT.TalkWarning = 20 * time.Second
	if got, err = own.withProfile(profileOf(t, setting("mcptt.talk_limit", "10s"))); err != nil || got.MCPTT.TalkWarning != 3*time.Second {
		t.Errorf("a warning that the site's limit leaves no room for: %v", err)
	}
	if _, err = own.withProfile(profileOf(t, setting("mcptt.talk_limit", "soon"))); err == nil || !strings.Contains(err.Error(), "mcptt.talk_limit") {
		t.Errorf("got %v", err)
	}
}

func (h *handset) follow(t *testing.T, content string) {
	next, err := Config{Server: "127.0.0.1", Realm: "x", ID: "engine0", Password: "secret"}.withProfile(profileOf(t, content))
	if err != nil {
		t.Fatal(err)
	}
	h.reconfigure(h.site.now, next)
	h.flush()
}

func TestABurstGoesOnThroughANewProfile(t *testing.T) {
	s := newSite(t, 1, 2)
	a, b := s.handsets[0], s.handsets[1]
	a.speaking = true
	wantErr(t, a.press(s.now, fire), nil)
	s.run(time.Second)
	a.follow(t, chatGroup+fireWith(setting("queue_size", "2")))
	before := len(a.spoken)
	s.run(time.Second)
	equal(t, "frames since", len(a.spoken)-before, 50)
	equal(t, "the last one heard", a.spoken[len(a.spoken)-1].Sequence-last[Voice](b).Sequence <= 1, true)

	// Once the site encrypts the group, a handset with no key says nothing more in the clear.
	a.follow(t, fireWith(setting("encrypted_only", "true")))
	equal(t, "reason", last[CallEnded](a).Reason, SecurityFailure)
	before = len(a.spoken)
	wantErr(t, a.press(s.now, fire), nil)
	s.run(time.Second)
	equal(t, "frames since", len(a.spoken)-before, 0)
}

func TestAMessageToAGroupThatIsLeftIsPrevented(t *testing.T) {
	s := newSite(t, 1, 1)
	a := s.handsets[0]
	_, err := a.sendMessage(s.now, Message{To: chat, Payloads: Text("hello"), WantDelivery: true})
	wantErr(t, err, nil)
	a.services = [len(a.services)]*Discovered{}
	_, err = a.sendMessage(s.now, Message{To: chat, Payloads: Text("held")})
	wantErr(t, err, nil)
	a.follow(t, fireWith(""))
	equal(t, "status", last[MessageReport](a).Status, Prevented)
	s.run(time.Minute)
}

func TestTheProfileFile(t *testing.T) {
	cfg := Config{Realm: "x", ID: "engine0", ProfileFile: filepath.Join(t.TempDir(), "profile")}
	for text, want := range map[string]string{
		`{"version":1,"realm":"x","user":"engine0","profile":"<profile version=\"7\"/>"}`: "7 <nil>",
		`{"version":1,"realm":"x","user":"medic1","profile":"<profile version=\"7\"/>"}`:  " <nil>",
		"": " <nil>",
		`{"version":2,"realm":"x","user":"engine0","profile":"<profile version=\"7\"/>"}`: " " + errNotAProfile.Error(),
		minimal: " " + errNotAProfile.Error(),
	} {
		wantErr(t, os.WriteFile(cfg.ProfileFile, []byte(text), 0o600), nil)
		var version body.ProfileVersion
		p, err := cfg.loadProfile()
		if p != nil {
			version = p.Version
		}
		equal(t, text, fmt.Sprintf("%s %v", version, err), want)
	}
}

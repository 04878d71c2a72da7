package webradio

import (
	"bytes"
	"context"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/webrtc/v4"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/webphone"
)

func (p phone) connect(network webrtc.NetworkType) (*webphone.Sound, <-chan *rtp.Packet) {
	p.t.Helper()
	heard := make(chan *rtp.Packet, 10_000)
	sound, err := p.Connect(e2e.Context(p.t), network, func(packet *rtp.Packet) { heard <- packet })
	e2e.Must(p.t, err)
	p.t.Cleanup(func() { sound.Close() })
	return sound, heard
}

func frameOf(n int) []byte { return bytes.Repeat([]byte{byte(n)}, 160) }

// speak sends numbered frames in real time, until stop is called.
func speak(t *testing.T, sound *webphone.Sound) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		for n, tick := 0, time.Tick(client.FrameTime); ctx.Err() == nil; n++ {
			_ = sound.Speak(uint16(n), frameOf(n)) // the test may have closed it
			<-tick
		}
	}()
	return func() { cancel(); <-done }
}

// hearsFrame waits for a payload to come out of the bridge unchanged.
func hearsFrame(t *testing.T, heard <-chan *rtp.Packet, want func([]byte) bool) {
	t.Helper()
	for patience := e2e.Context(t); ; {
		select {
		case packet := <-heard:
			if want(packet.Payload) {
				return
			}
		case <-patience.Done():
			t.Fatal("the page did not hear the frame")
		}
	}
}

func TestVoicePassesUnchangedBothWays(t *testing.T) {
	t.Parallel()
	for _, network := range []webrtc.NetworkType{webrtc.NetworkTypeUDP4, webrtc.NetworkTypeTCP4} {
		t.Run(network.String(), func(t *testing.T) {
			t.Parallel()
			s := serve(t, withRadio, nil)
			terminal, p := e2e.StartClient(t, s.ClientConfig("engine2", "127.0.1.2")), s.onAir("engine1")
			sound, heard := p.connect(network)

			e2e.Must(t, terminal.RequestFloor(e2e.Context(t), e2e.FireGroup))
			p.sees(`"floor":"taken"`)
			for patience := e2e.Context(t); len(heard) < 3 && patience.Err() == nil; { // the gateway's side of the connection may be ready a moment after the page's
				_, err := terminal.SendVoice(e2e.FireGroup, frameOf(77), client.FrameTime)
				e2e.Must(t, err)
				time.Sleep(client.FrameTime)
			}
			hearsFrame(t, heard, func(payload []byte) bool { return bytes.Equal(payload, frameOf(77)) })
			p.sees(`"channel":"`+fire+`"`, `"talker":"engine2"`)
			e2e.Must(t, terminal.Release(e2e.FireGroup))
			p.sees(`"floor":"idle"`)

			// The voice begins before the gateway knows of the press, and none of it is lost.
			stop := speak(t, sound)
			e2e.Must(t, p.Key(e2e.Context(t), 1, fire, true))
			p.sees(`"key":{"number":1,"state":"granted"}`)
			for n := range 20 {
				if v := e2e.NextEvent(t, terminal, func(client.Voice) bool { return true }); !bytes.Equal(v.Payload, frameOf(n)) || v.First != (n == 0) {
					t.Fatalf("packet %d holds frame %d", n, v.Payload[0])
				}
			}
			s.API().Want("GET /calls", "", 200, `"talker":"engine1"`)

			// The phone dies with its key down.
			stop()
			p.sees(`"state":"failed"`, "your voice is not reaching the site")
			e2e.NextEvent(t, terminal, func(f client.FloorChanged) bool { return f.State == client.FloorIdle })
		})
	}
}

func TestACallInAnotherCodecOrEncrypted(t *testing.T) {
	t.Parallel()
	key := strings.Repeat("a1", 32)
	config := strings.NewReplacer(
		"address: 239.10.0.1}", "address: 239.10.0.1, handset: {codecs: [opus], encrypted: true}}",
		"address: 239.10.0.2}", "address: 239.10.0.2, handset: {codecs: [AMR-WB]}}").Replace(e2e.Site)
	keyless := serve(t, config+`radio: {listen: "127.0.0.1:0"}`, nil)
	keyless.API().Want("GET /status", "", 200, "radio.group_keys has no key for it")
	p := keyless.signedIn("engine1")
	e2e.Must(t, p.SwitchOn(t.Context()))
	p.sees("the gateway has no key for it")
	medic := keyless.onAir("medic1")
	e2e.Must(t, medic.Key(e2e.Context(t), 1, "sip:ems@iops.example", true))
	medic.sees(`"state":"failed"`, "AMR-WB, which a browser cannot speak")

	s := serve(t, config+`radio: {listen: "127.0.0.1:0", group_keys: keys.yaml}`,
		map[string][]byte{"keys.yaml": []byte(`{version: 1, keys: [{group: "` + fire + `", key: ` + key + `}]}`)})
	cfg := s.ClientConfig("engine2", "127.0.1.2")
	cfg.Groups[0].Codecs, cfg.Groups[0].Key, cfg.Groups[0].EncryptedOnly = []client.Codec{client.Opus}, new(client.Key), true
	e2e.Must(t, cfg.Groups[0].Key.UnmarshalText([]byte(key)))
	terminal := e2e.StartClient(t, cfg)
	p = s.onAir("engine1")
	sound, _ := p.connect(webrtc.NetworkTypeUDP4)
	defer speak(t, sound)() // in PCMU, as from a browser that cannot choose
	e2e.Must(t, p.Key(e2e.Context(t), 1, fire, true))
	e2e.NextEvent(t, terminal, func(c client.CallStarted) bool { return c.Encrypted })
	e2e.NextEvent(t, terminal, func(v client.Voice) bool { return v.Codec == client.Opus && len(v.Payload) == 60 })
}

func TestTextsAndTheAllCall(t *testing.T) {
	t.Parallel()
	s := serve(t, withRadio, nil)
	dispatcher, p := s.onAir("engine1"), s.onAir("medic1")
	terminal := e2e.StartClient(t, s.ClientConfig("engine2", "127.0.1.2"))
	s.Discovered("engine3", "127.0.1.3", "fire") // for voice alone

	for range 2 { // a repeat does nothing
		_, err := p.Call(e2e.Context(t), "POST commands", `{"id": "same", "verb": "text", "to": "@engine2", "text": "<b>one</b>"}`)
		e2e.Must(t, err)
	}
	p.sees("text ", `"channel":"@engine2"`, `"status":"delivered"`)
	p.do(`"verb": "text", "to": %q, "text": "two"`, text)
	for _, want := range []string{"<b>one</b>", "two"} {
		if got := e2e.NextEvent(t, terminal, func(client.MessageReceived) bool { return true }).Text(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	dispatcher.sees("text ", `"from":"medic1"`, `"text":"two"`)
	p.do(`"verb": "text", "to": "@nobody", "text": "three"`)
	p.sees(`"text":"three"`, `"status":"not addressed"`)

	const path = " /users/engine1/all-call"
	s.API().Want("GET"+path, "", 404)
	s.API().Want("POST /users/engine2/all-call", `{"text": "Evacuate"}`, 422, "no radio switched on")
	s.API().Want("POST"+path, `{"text": "Evacuate"}`, 204)
	asked := p.sees(`"text":"Evacuate"`, `"wants_acknowledgement":true`)
	s.API().Await("GET"+path, `"sending":false`, `"acknowledged":[]`,
		`[{"user":"engine2","status":"delivered"},{"user":"engine3","status":"takes no texts"},{"user":"medic1","status":"delivered"}]`)
	p.do(`"verb": "acknowledge", "message": %s`, regexp.MustCompile(`"id":("[^"]+")`).FindStringSubmatch(asked)[1])
	s.API().Await("GET"+path, `"acknowledged":["medic1"]`)

	e2e.NextEvent(t, terminal, func(m client.MessageReceived) bool { return m.Text() == "Evacuate" })
	s.API().Want("POST"+path, `{"again": true}`, 204)
	e2e.Must(t, terminal.MarkRead(e2e.NextEvent(t, terminal, func(m client.MessageReceived) bool { return m.Text() == "Evacuate" }).ID))
	s.API().Await("GET"+path, `"acknowledged":["engine2","medic1"]`, `"missing":[{"user":"engine3"`)
}

func TestAPhoneThatIsAwayLosesNoTextAndClaimsNone(t *testing.T) {
	t.Parallel()
	s := serve(t, withRadio, nil)
	terminal, p := e2e.StartClient(t, s.ClientConfig("engine2", "127.0.1.2")), s.signedIn("engine1")
	covered, fade := context.WithCancel(t.Context())
	e2e.Must(t, p.SwitchOn(covered))
	p.sees(`"on_air":true`)
	fade()
	var last client.Message
	for status := client.Delivered; status == client.Delivered; time.Sleep(200 * time.Millisecond) {
		var err error
		last, err = terminal.Send(client.Message{To: client.User("sip:engine1.data@iops.example"), Payloads: client.Text("there?"), WantDelivery: true, WantRead: true})
		e2e.Must(t, err)
		status = e2e.NextEvent(t, terminal, func(r client.MessageReport) bool {
			return r.ID == last.ID && (r.Status == client.Delivered || r.Status == client.Undelivered)
		}).Status
	}
	e2e.Must(t, p.SwitchOn(t.Context()))
	p.sees("text ", last.ID.String())
	p.do(`"verb": "acknowledge", "message": %q`, last.ID)
	e2e.NextEvent(t, terminal, func(m client.MessageReceived) bool { return m.InReplyTo == last.ID })
}

func TestWhoIsHereFollowsThePolicyAndTheRoster(t *testing.T) {
	t.Parallel()
	config := strings.Replace(withRadio, "id: engine3,", "id: engine3, handset: {availability: {withheld: true}},", 1)
	s := serve(t, config, nil)
	p := s.onAir("engine1")
	s.onAir("engine3")
	s.onAir("engine2")
	e2e.Must(t, p.Control(e2e.Context(t), `"people": "`+fire+`"`))
	p.sees(`"names":["engine2"]`)

	s.HangUp(strings.Replace(config, "groups: [sip:fire@iops.example,", "groups: [sip:ems@iops.example, sip:fire@iops.example,", 1))
	p.sees(`"channels":[{"id":"sip:ems@iops.example"`)
}

func TestAnEmergencyNeedsNoStreamAndNoSound(t *testing.T) {
	t.Parallel()
	s := serve(t, withRadio, nil)
	member, p := s.onAir("engine2"), s.signedIn("engine1")
	p.do(`"verb": "raise", "to": %q, "location": {"lat": 48.8584, "lon": 2.2945}`, fire)
	s.API().Await("GET /emergencies", `"user":"engine1"`, `"lat":48.858`)
	member.sees(`"user":"engine1"`, `"state":"confirmed"`, `"lat":48.858`)
	member.isRefused("POST commands", `{"id": "1", "verb": "cancel", "user": "engine1", "to": "`+fire+`"}`, "422", "not authorised")

	s.API().Want("POST /emergencies/engine1/acknowledge", "", 204)
	e2e.Must(t, p.SwitchOn(t.Context()))
	p.sees(`"own":true`, `"state":"acknowledged"`, `"by":"admin"`)
	p.do(`"verb": "cancel", "to": %q`, fire)
	member.sees(`"emergencies":[]`, "The emergency of engine1 is over")
}

func TestAnEmergencyIsTakenFromATabThatWasReplacedAndKnowsNoGroup(t *testing.T) {
	t.Parallel()
	s := serve(t, withRadio, nil)
	tab := s.newPhone()
	tab.Token = s.onAir("engine1").Token
	tab.isRefused("PUT controls", "{}", "409")
	tab.do(`"verb": "raise"`)
	s.API().Await("GET /emergencies", `"user":"engine1"`, fire)
}

func TestAnEmergencyGoesToAGroupThatTakesOne(t *testing.T) {
	t.Parallel()
	s := serve(t, strings.NewReplacer("address: 239.10.0.2}", "address: 239.10.0.2, emergency_calls: false}",
		"groups: [sip:fire@iops.example,", "groups: [sip:ems@iops.example, sip:fire@iops.example,").Replace(withRadio), nil)
	p := s.onAir("engine1")
	p.do(`"verb": "raise", "to": "sip:ems@iops.example"`)
	p.sees(`"own":true,"channel":"`+fire+`"`, `"state":"confirmed"`)
}

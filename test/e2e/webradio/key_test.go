package webradio

import (
	"bytes"
	"context"
	"strings"
	"testing"
	"time"

	"github.com/pion/webrtc/v4"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
)

func (p phone) key(number int, down bool) {
	p.t.Helper()
	e2e.Must(p.t, p.Key(e2e.Context(p.t), number, fire, down))
}

func TestASecondPressDoesNotUndoTheFirst(t *testing.T) {
	t.Parallel()
	s := serve(t, withRadio, nil)
	terminal, p := e2e.StartClient(t, s.ClientConfig("engine2", "127.0.1.2")), s.onAir("engine1")
	sound, _ := p.connect(webrtc.NetworkTypeUDP4)
	defer speak(t, sound)()
	p.key(1, true)
	e2e.NextEvent(t, terminal, func(client.Voice) bool { return true })
	p.key(2, true) // it has overtaken the end of the first
	p.sees(`"key":{"number":2,"state":"granted"}`)
	for n := 1; n < 50; n++ {
		if v := e2e.NextEvent(t, terminal, func(client.Voice) bool { return true }); v.First || !bytes.Equal(v.Payload, frameOf(n)) {
			t.Fatalf("packet %d holds frame %d, and begins a burst: %t", n, v.Payload[0], v.First)
		}
	}
}

func TestVoiceThatComesBeforeAQuickSecondPressIsKept(t *testing.T) {
	t.Parallel()
	s := serve(t, withRadio, nil)
	terminal, p := e2e.StartClient(t, s.ClientConfig("engine2", "127.0.1.2")), s.onAir("engine1")
	sound, _ := p.connect(webrtc.NetworkTypeUDP4)
	defer speak(t, sound)()
	p.key(1, true)
	e2e.NextEvent(t, terminal, func(client.Voice) bool { return true })
	p.key(1, false)
	p.sees(`"key":{"number":1,"state":"sent"}`)
	var last byte
	e2e.NextEvent(t, terminal, func(e client.Event) bool {
		if v, ok := e.(client.Voice); ok {
			last = v.Payload[0]
		}
		f, ok := e.(client.FloorChanged)
		return ok && f.State == client.FloorIdle
	})
	time.Sleep(5 * client.FrameTime) // the word of the press is late
	p.key(2, true)
	if v := e2e.NextEvent(t, terminal, func(v client.Voice) bool { return v.First }); v.Payload[0] != last+1 {
		t.Errorf("one burst ends with frame %d, and the next begins with %d", last, v.Payload[0])
	}
}

func TestTwoBrowsersQueueForTheFloor(t *testing.T) {
	t.Parallel()
	s := serve(t, strings.Replace(withRadio, "address: 239.10.0.1}", "address: 239.10.0.1, handset: {queue_size: 2}}", 1), nil)
	first, second := s.onAir("engine1"), s.onAir("engine2")
	firstSound, heard := first.connect(webrtc.NetworkTypeUDP4)
	secondSound, _ := second.connect(webrtc.NetworkTypeUDP4)
	defer speak(t, firstSound)()
	defer speak(t, secondSound)()
	first.key(1, true)
	second.sees(`"floor":"taken"`, `"talker":"engine1"`)
	second.key(1, true)
	second.sees(`"key":{"number":1,"state":"queued"}`)
	second.key(1, false)
	second.sees(`"state":"failed"`, "before you had the floor")
	second.key(2, true)
	second.sees(`"key":{"number":2,"state":"queued"}`, `"position":1`)
	first.key(1, false)
	second.sees(`"key":{"number":2,"state":"granted"}`)
	hearsFrame(t, heard, func(payload []byte) bool { return payload[0] != 0xff })
}

func TestTheEndOfAPressReachesNoOtherChannel(t *testing.T) {
	t.Parallel()
	s := serve(t, withRadio, nil)
	terminal, p := e2e.StartClient(t, s.ClientConfig("engine2", "127.0.1.2")), s.onAir("engine1")
	sound, _ := p.connect(webrtc.NetworkTypeUDP4)
	defer speak(t, sound)()
	e2e.Must(t, p.Key(e2e.Context(t), 1, "@engine2", true))
	last := e2e.NextEvent(t, terminal, func(client.Voice) bool { return true })
	e2e.Must(t, p.Key(e2e.Context(t), 1, "@engine2", false))
	time.Sleep(5 * client.FrameTime)
	p.key(2, true)
	first := e2e.NextEvent(t, terminal, func(v client.Voice) bool {
		if v.Target != e2e.FireGroup {
			last = v
		}
		return v.Target == e2e.FireGroup
	})
	if first.Payload[0] == last.Payload[0]+1 {
		t.Errorf("the group heard frame %d, which followed the private call's last", first.Payload[0])
	}
}

func TestAPressEndsWithItsPage(t *testing.T) {
	t.Parallel()
	s := serve(t, withRadio, nil)
	terminal, p := e2e.StartClient(t, s.ClientConfig("engine2", "127.0.1.2")), s.signedIn("engine1")
	running, freeze := context.WithCancel(t.Context())
	defer freeze()
	e2e.Must(t, p.SwitchOn(running))
	p.sees(`"on_air":true`)
	sound, _ := p.connect(webrtc.NetworkTypeUDP4)
	defer speak(t, sound)()
	p.key(1, true)
	e2e.NextEvent(t, terminal, func(client.Voice) bool { return true })
	freeze() // the microphone goes on
	e2e.NextEvent(t, terminal, func(f client.FloorChanged) bool { return f.State == client.FloorIdle })
	e2e.Must(t, p.SwitchOn(t.Context()))
	p.sees(`"state":"failed"`, "the connection was lost")
}

func TestLateControlsDoNothingAndAMutedGroupsEmergencyIsHeard(t *testing.T) {
	t.Parallel()
	s := serve(t, withRadio, nil)
	terminal, p := e2e.StartClient(t, s.ClientConfig("engine2", "127.0.1.2")), s.onAir("engine1")
	_, heard := p.connect(webrtc.NetworkTypeUDP4)
	e2e.Must(t, p.Control(e2e.Context(t), `"muted": ["`+fire+`"]`))
	_, err := p.Call(e2e.Context(t), "PUT controls", `{"serial": 0, "press": {"number": 1, "to": "`+fire+`", "down": true}}`)
	e2e.Must(t, err)

	e2e.Must(t, terminal.RaiseEmergency(e2e.FireGroup, nil))
	p.sees(`"user":"engine2"`, `"key":{"number":0}`)
	e2e.Must(t, terminal.RequestFloor(e2e.Context(t), e2e.FireGroup))
	for patience := e2e.Context(t); len(heard) < 3 && patience.Err() == nil; time.Sleep(client.FrameTime) {
		_, err := terminal.SendVoice(e2e.FireGroup, frameOf(77), client.FrameTime)
		e2e.Must(t, err)
	}
	hearsFrame(t, heard, func(payload []byte) bool { return bytes.Equal(payload, frameOf(77)) })
}

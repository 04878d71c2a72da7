package client_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"example.com/iopsgw/gateway"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

var (
	medic2Voice = client.User("sip:medic2@iops.example")
	medic2Data  = client.User("sip:medic2.data@iops.example")
)

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func newSite(t *testing.T) *gateway.Gateway {
	site := startSite("127.0.0.1:0")
	t.Cleanup(func() { site.Close() })
	return site
}

func join(t *testing.T, site *gateway.Gateway, user mc.UserID, changes ...func(*client.Config)) *client.Client {
	t.Helper()
	cfg := handsetConfig(site, user)
	for _, change := range changes {
		change(&cfg)
	}
	c, err := client.Start(cfg)
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	must(t, c.Ready(patient(t)))
	return c
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// await reads events until one of its kind satisfies every condition.
func await[T client.Event](t *testing.T, c *client.Client, conditions ...func(T) bool) (found T) {
	t.Helper()
	for event := range c.Events(patient(t)) {
		if e, ok := event.(T); ok && !slices.ContainsFunc(conditions, func(holds func(T) bool) bool { return !holds(e) }) {
			return e
		}
	}
	t.Fatalf("no fitting %T came; %+v", found, c.Stats())
	return found
}

func status(want client.MessageStatus) func(client.MessageReport) bool {
	return func(r client.MessageReport) bool { return r.Status == want }
}

func ffmpeg(t *testing.T, input []byte, args string) []byte {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "ffmpeg"), strings.Fields("-v error "+args)...)
	cmd.Stdin = bytes.NewReader(input)
	out, err := cmd.Output()
	must(t, err)
	return out
}

func TestSoundFromFFmpegComesOutWhole(t *testing.T) {
	t.Parallel()
	wav := ffmpeg(t, nil, "-f lavfi -i aevalsrc=0.5*sin(2*PI*(300+1000*t)*t):d=0.5:s=44100:c=stereo -f wav -")
	pcm, err := client.ReadWAV(bytes.NewReader(wav))
	must(t, err)

	site := newSite(t)
	keyed := func(c *client.Config) {
		c.Groups[0].Key, c.Groups[0].Codecs = &client.Key{1}, []client.Codec{client.PCMA}
	}
	talker, listener := join(t, site, "engine1", keyed), join(t, site, "medic2", keyed, func(c *client.Config) { c.Transport = "tcp" })
	sent, err := talker.Talk(patient(t), fire, pcm)
	must(t, err)

	var recording client.Recording
	var coded []byte
	for _, want := range sent {
		got := await[client.Voice](t, listener)
		if got.SSRC != want.SSRC || got.Sequence != want.Sequence || !bytes.Equal(got.Payload, want.Payload) || got.At.Before(want.At) {
			t.Fatalf("heard %+v, want %+v", got, want)
		}
		must(t, recording.Add(got))
		coded = append(coded, got.Payload...)
	}
	var out bytes.Buffer
	must(t, client.WriteWAV(&out, recording.PCM()))
	if len(coded) != 4000 || !bytes.Equal(ffmpeg(t, out.Bytes(), "-i - -f s16le -"), ffmpeg(t, coded, "-f alaw -ar 8000 -i - -f s16le -")) {
		t.Errorf("ffmpeg hears the %d samples of the packets and of the recording differently", len(coded))
	}
}

func TestEmergencyTakesPriorityStateAndGivesItUp(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	engine1, medic2 := join(t, site, "engine1", func(c *client.Config) { c.MayRequestPriority = true }), join(t, site, "medic2")
	_, err := engine1.Call(patient(t), fire, client.CallOptions{Emergency: true, Confirm: true})
	must(t, err)
	await(t, engine1, func(d client.Discovered) bool { return d.Priority })
	await(t, medic2, func(c client.CallStarted) bool { return c.Emergency })
	must(t, engine1.SetEmergency(fire, false))
	await(t, engine1, func(d client.Discovered) bool { return !d.Priority })
	await(t, medic2, func(c client.CallChanged) bool { return !c.Emergency })

	must(t, medic2.SetEmergency(fire, true))
	must(t, medic2.RequestFloor(patient(t), fire))
	await(t, engine1, func(c client.CallChanged) bool { return c.EmergencyBy == medic2Voice.User })

	if granted, err := engine1.SetPriority(patient(t), true); !granted || err != nil {
		t.Errorf("SetPriority = %v, %v", granted, err)
	}
	if _, err := medic2.SetPriority(patient(t), true); !errors.Is(err, client.ErrNotAuthorised) {
		t.Errorf("SetPriority = %v", err)
	}
}

func TestWaitsEnd(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	slow := func(c *client.Config) {
		c.Groups[0].QueueSize, c.Timers.EndOfVoice, c.Timers.FloorRequest.Count = 1, time.Minute, 1000
	}
	engine1, medic2, chief3 := join(t, site, "engine1", slow), join(t, site, "medic2", slow), join(t, site, "chief3", slow)
	must(t, engine1.RequestFloor(patient(t), fire))
	await[client.CallStarted](t, medic2)
	await[client.CallStarted](t, chief3)

	ctx, cancel := context.WithCancel(patient(t))
	result := make(chan error)
	go func() { result <- medic2.RequestFloor(ctx, fire) }()
	await(t, medic2, func(f client.FloorChanged) bool { return f.State == client.FloorQueued })
	if err := chief3.RequestFloor(patient(t), fire); !errors.Is(err, client.QueueFull) {
		t.Errorf("with the queue full: %v", err)
	}
	cancel()
	if err := <-result; !errors.Is(err, context.Canceled) {
		t.Errorf("after cancelling: %v", err)
	}
	if floor, err := medic2.Floor(fire); err != nil || floor.State != client.FloorTaken {
		t.Errorf("the request was not withdrawn: %+v, %v", floor, err)
	}

	go func() {
		_, err := chief3.Call(patient(t), medic2Voice, client.CallOptions{Manual: true})
		result <- err
	}()
	await[client.CallOffered](t, medic2)
	if calls := medic2.Calls(); len(calls) != 2 {
		t.Errorf("Calls = %+v", calls)
	}
	must(t, chief3.Close())
	if err := <-result; !errors.Is(err, client.HungUp) {
		t.Errorf("after Close: %v", err)
	}
	if err := chief3.Press(fire); !errors.Is(err, client.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestMessagesThroughTheGateway(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	var log bytes.Buffer
	engine1 := join(t, site, "engine1", func(c *client.Config) {
		c.Availability.Withheld = true
		c.Log, c.Logger = []client.Metadata{client.LogMessages}, slog.New(slog.NewTextHandler(&log, nil))
	})
	_, err := engine1.Send(client.Message{To: medic2Data, Application: "map", Payloads: client.Text("hydrant 4"), WantDelivery: true})
	must(t, err)
	await(t, engine1, func(p client.Presence) bool { return p.Status == client.Absent })

	handled := make(chan client.Message, 1)
	medic2 := join(t, site, "medic2", func(c *client.Config) {
		c.MCData.Applications = map[string]func(client.Message){"map": func(m client.Message) { handled <- m }}
	})
	await(t, engine1, status(client.Delivered))
	reply := (<-handled).Reply(client.Text("seen"))
	reply.Application = ""
	_, err = medic2.Send(reply)
	must(t, err)
	await(t, engine1, func(m client.MessageReceived) bool { return m.Text() == "seen" })

	_, err = engine1.Send(client.Message{To: chat, Payloads: client.Text(strings.Repeat("x", 101))})
	must(t, err)
	if from := await(t, engine1, status(client.Prevented)).From; from != "sip:iops@iops.example" {
		t.Errorf("prevented by %s", from)
	}

	must(t, engine1.Close())
	if text := log.String(); !strings.Contains(text, "status=delivered") || strings.Contains(text, "hydrant") || strings.Contains(text, "presence") {
		t.Errorf("the log is not the metadata that was asked for:\n%s", text)
	}
}

func TestSubscriptionAndAvailability(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	engine1, medic2 := join(t, site, "engine1"), join(t, site, "medic2")
	answers, err := engine1.Subscribe(patient(t), mc.MCPTT, fire, medic2Voice, client.User("sip:nobody@iops.example"))
	must(t, err)
	if len(answers) != 3 || answers[0].Target != fire || !answers[1].Accepted || answers[2].Accepted || answers[2].Reason == "" {
		t.Errorf("answers = %+v", answers)
	}
	await(t, engine1, func(g client.GroupCount) bool { return g.Others == 1 })
	must(t, medic2.SetAvailability(patient(t), client.Availability{Withheld: true}))
	await(t, engine1, func(p client.Presence) bool { return p.Status == client.Withheld })
	if _, err := engine1.Call(patient(t), medic2Voice, client.CallOptions{}); !errors.Is(err, client.Unreachable) {
		t.Errorf("calling a withheld address: %v", err)
	}

	must(t, engine1.Unsubscribe(patient(t), mc.MCPTT, medic2Voice))
	must(t, medic2.SetAvailability(patient(t), client.Availability{}))
	_, err = engine1.Call(patient(t), medic2Voice, client.CallOptions{})
	must(t, err)
}

func TestAHeldMessageOutlastsAnUnsubscribe(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	engine1 := join(t, site, "engine1")
	_, err := engine1.Send(client.Message{To: medic2Data, Payloads: client.Text("hi")})
	must(t, err)
	await(t, engine1, func(p client.Presence) bool { return p.Status == client.Absent })
	must(t, engine1.Unsubscribe(patient(t), mc.MCData, medic2Data))
	await[client.MessageReceived](t, join(t, site, "medic2"))
}

func TestOnlyTheGatewayIsHeard(t *testing.T) {
	t.Parallel()
	c := join(t, newSite(t), "engine1")
	wire, err := packet.Packet{
		Src: netip.MustParseAddrPort("127.0.1.9:8809"), Dst: netip.AddrPortFrom(c.Addr().Addr(), 8809),
		Payload: testenv.Hex(t, "15 07 006553f100 01"+strings.Repeat("11", 32)+"0007 7369703a614078 78 0003 01 6869"),
	}.AppendBinary(nil)
	must(t, err)
	stranger, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(c.Addr()))
	must(t, err)
	defer stranger.Close()
	_, err = stranger.Write(wire)
	must(t, err)
	for ctx := patient(t); c.Stats() == (client.Stats{}) && ctx.Err() == nil; {
		time.Sleep(time.Millisecond)
	}
	if stats := c.Stats(); stats != (client.Stats{Foreign: 1}) {
		t.Errorf("Stats = %+v", stats)
	}
}

func TestRecoversFromAGatewayRestart(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	engine1, medic2 := join(t, site, "engine1"), join(t, site, "medic2")
	_, err := engine1.Call(patient(t), fire, client.CallOptions{Listen: true})
	must(t, err)
	await[client.CallStarted](t, medic2)

	must(t, site.Close())
	again := startSite(site.SIPAddr().String())
	t.Cleanup(func() { again.Close() })
	for _, c := range []*client.Client{engine1, medic2} {
		await(t, c, func(d client.Discovered) bool { return d.Service == mc.MCPTT && d.Media == again.MediaAddr() })
	}
	_, err = engine1.Talk(patient(t), fire, make([]int16, 160))
	must(t, err)
	await[client.Voice](t, medic2)
}

func TestWrongPassword(t *testing.T) {
	t.Parallel()
	cfg := handsetConfig(newSite(t), "engine1")
	cfg.Password = "wrong"
	c, err := client.Start(cfg)
	must(t, err)
	defer c.Close()
	if err := c.Ready(patient(t)); !errors.Is(err, client.ErrNotAuthorised) {
		t.Errorf("Ready = %v", err)
	}
	if err := c.Press(fire); !errors.Is(err, client.ErrNotDiscovered) {
		t.Errorf("Press = %v", err)
	}
}

func TestCloseLeavesNothingRunning(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	site := startSite("127.0.0.1:0")
	c := join(t, site, "engine1", func(c *client.Config) { c.MayRequestPriority = true })
	_, err := c.Call(patient(t), fire, client.CallOptions{Emergency: true})
	must(t, err)
	_, err = c.Send(client.Message{To: medic2Data, Payloads: client.Text("hi")})
	must(t, errors.Join(err, c.Close(), site.Close()))

	events := slices.Collect(c.Events(patient(t)))
	if report, ok := events[len(events)-1].(client.MessageReport); !ok || report.Status != client.Expired {
		t.Errorf("the last event is %+v", events[len(events)-1])
	}
}

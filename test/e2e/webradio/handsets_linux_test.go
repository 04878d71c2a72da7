package webradio

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/webrtc/v4"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/testnet"
)

func TestACallWithARoutedHandsetAndABroadcastListener(t *testing.T) {
	t.Parallel()
	testenv.OnEveryPath(t, func(t *testing.T, path string) {
		far, err := testnet.Link()
		e2e.Must(t, err)
		e2e.Must(t, far.Run("ip route add default via 10.77.0.1; ip route add 239.0.0.0/8 dev r0"))
		s := serve(t, e2e.Crew+fmt.Sprintf(`
sip: {listen: "10.77.0.1:0"}
media: {listen: "10.77.0.1:0", ue_networks: [10.78.0.0/16], routed: {interface: t0}, fast_path: %t}
broadcast: {mode: multicast, interface: t0, min_listeners: 1, %s}
radio: {listen: "127.0.0.1:0"}`, path != "sockets", e2e.OneBearer), nil)
		s.API().Want("GET /status", "", 200, `"path":"`+path+`"`)

		var routed *e2e.Phone
		far.Do(func() { routed = s.Phone("engine2", "10.78.0.2", "udp") })
		routed.Register()
		withoutPort := strings.Replace(routed.DiscoveryRequest("", e2e.Refs("group", "fire")), fmt.Sprintf(` port="%d"`, routed.Addr.Port()), "", 1)
		routed.Do("PUBLISH", withoutPort, "Event: iops-discovery").Want(t, 200)
		voice, err := far.Listen(netip.MustParseAddrPort("10.78.0.2:5000"))
		e2e.Must(t, err)
		defer voice.Close()
		var listener *e2e.Phone
		var antenna e2e.Antenna
		far.Do(func() { listener, antenna = s.Discovered("engine3", "10.78.0.3", "fire"), e2e.NewAntennaOn(t, "r0") })
		listener.Listen()

		p := s.onAir("engine1")
		sound, heard := p.connect(webrtc.NetworkTypeUDP4)
		stop := speak(t, sound)
		e2e.Must(t, p.Key(e2e.Context(t), 1, fire, true))
		e2e.Must(t, voice.SetReadDeadline(time.Now().Add(e2e.Patience)))
		e2e.Must(t, antenna.SetReadDeadline(time.Now().Add(e2e.Patience)))
		buf := make([]byte, 2000)
		for n := range 5 {
			size, err := voice.Read(buf)
			if e2e.Must(t, err); !bytes.Equal(buf[12:size], frameOf(n)) {
				t.Fatalf("the routed handset's packet %d is %x", n, buf[:size])
			}
		}
		for size := 0; size < 160 || !bytes.HasSuffix(buf[:size], frameOf(int(buf[size-1]))); {
			size, err = antenna.Read(buf)
			e2e.Must(t, err)
		}
		e2e.Must(t, p.Key(e2e.Context(t), 1, fire, false))
		p.sees(`"key":{"number":1,"state":"sent"}`)
		stop()

		// The routed handset answers, and the browser hears it although the group is on a bearer.
		for n := range 5 {
			answer, _ := rtp.Packet{Header: rtp.Header{Version: 2, Marker: n == 0, SequenceNumber: uint16(n), Timestamp: 160 * uint32(n), SSRC: 7}, Payload: frameOf(77)}.Marshal()
			_, err = voice.WriteToUDPAddrPort(answer, netip.MustParseAddrPort(e2e.FireVoice))
			e2e.Must(t, err)
		}
		hearsFrame(t, heard, func(payload []byte) bool { return bytes.Equal(payload, frameOf(77)) })
	})
}

func TestASiteOnIPv6(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		e2e.Must(t, testnet.Run("for host in 1 2 3; do ip addr add fd77::$host/128 dev lo nodad; done"))
		const fire6 = "sip:fire6@iops.example"
		s := serve(t, e2e.Crew+`
sip: {listen: "[fd77::1]:0"}
media: {listen: "[fd77::1]:0", ue_networks: ["fd77::/64"]}
radio: {listen: "[fd77::1]:0"}`, nil)
		cfg := s.ClientConfig("engine2", "fd77::2")
		cfg.Groups = []client.GroupConfig{{ID: fire6, Address: netip.MustParseAddr("ff15::1")}}
		terminal, p := e2e.StartClient(t, cfg), s.onAir("engine1")
		p.Address = netip.MustParseAddr("fd77::3")
		sound, _ := p.connect(webrtc.NetworkTypeUDP6)
		defer speak(t, sound)()
		e2e.Must(t, p.Key(e2e.Context(t), 1, fire6, true))
		e2e.NextEvent(t, terminal, func(v client.Voice) bool { return bytes.Equal(v.Payload, frameOf(10)) })
	})
}

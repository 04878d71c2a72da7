package webphone

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync"

	"github.com/pion/ice/v4"
	"github.com/pion/interceptor"
	"github.com/pion/rtp"
	"github.com/pion/webrtc/v4"
)

// Sound is a page's WebRTC connection. Its microphone is in PCMU.
type Sound struct {
	*webrtc.PeerConnection
	microphone *webrtc.TrackLocalStaticRTP
}

// Connect connects to a gateway on loopback, and gives each packet of each track to hear.
func (p *Phone) Connect(ctx context.Context, network webrtc.NetworkType, hear func(*rtp.Packet)) (s *Sound, err error) {
	var settings webrtc.SettingEngine
	settings.SetIncludeLoopbackCandidate(true)
	settings.SetIPFilter(func(ip net.IP) bool { return ip.IsLoopback() || ip.Equal(p.Address.AsSlice()) })
	settings.SetNetworkTypes([]webrtc.NetworkType{network})
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	api := webrtc.NewAPI(webrtc.WithSettingEngine(settings), webrtc.WithInterceptorRegistry(new(interceptor.Registry)))
	s = new(Sound)
	if s.PeerConnection, err = api.NewPeerConnection(webrtc.Configuration{}); err != nil {
		return nil, err
	}
	if err := s.connect(ctx, p, hear); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Sound) connect(ctx context.Context, p *Phone, hear func(*rtp.Packet)) (err error) {
	if s.microphone, err = webrtc.NewTrackLocalStaticRTP(webrtc.RTPCodecCapability{MimeType: webrtc.MimeTypePCMU}, "mic", "mic"); err != nil {
		return err
	}
	_, err = s.AddTrack(s.microphone)
	for range 3 {
		_, next := s.AddTransceiverFromKind(webrtc.RTPCodecTypeAudio, webrtc.RTPTransceiverInit{Direction: webrtc.RTPTransceiverDirectionRecvonly})
		err = cmp.Or(err, next)
	}
	s.OnTrack(func(track *webrtc.TrackRemote, _ *webrtc.RTPReceiver) {
		for packet, _, err := track.ReadRTP(); err == nil; packet, _, err = track.ReadRTP() {
			hear(packet)
		}
	})
	connected := make(chan struct{})
	done := sync.OnceFunc(func() { close(connected) })
	s.OnConnectionStateChange(func(state webrtc.PeerConnectionState) {
		if state == webrtc.PeerConnectionStateConnected {
			done()
		}
	})
	offer, offerErr := s.CreateOffer(nil)
	if err := cmp.Or(err, offerErr, s.SetLocalDescription(offer)); err != nil {
		return err
	}
	answer, err := p.exchange(ctx, offer.SDP)
	if err != nil {
		return err
	}
	if err := s.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeAnswer, SDP: answer}); err != nil {
		return err
	}
	select {
	case <-connected:
		return nil
	case <-ctx.Done():
		return errors.New("the sound did not connect")
	}
}

// Speak sends 20 ms from the microphone.
func (s *Sound) Speak(sequence uint16, frame []byte) error {
	return s.microphone.WriteRTP(&rtp.Packet{Header: rtp.Header{Version: 2, SequenceNumber: sequence, Timestamp: 160 * uint32(sequence)}, Payload: frame})
}

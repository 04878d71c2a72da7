package rtc

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/webrtc/v4"

	"example.com/iopsgw/internal/audio"
)

// Tracks is how many talkers a browser can be sent at once. It mixes them itself, so nothing is decoded on the way.
const Tracks = 4

// Packet is one RTP packet of voice.
type Packet struct {
	Codec     audio.Codec
	Sequence  uint16
	Timestamp uint32
	Marker    bool
	Payload   []byte
}

// Offer is a browser's request for a connection.
type Offer struct {
	SDP   string
	Local netip.Addr  // the address of this machine that the browser has reached
	Codec audio.Codec // in which the browser should send, until it chooses another
	// OnVoice is given the microphone's packets as they come.
	OnVoice func(Packet)
}

// Peer is the connection with one browser.
type Peer struct {
	conn   *webrtc.PeerConnection
	tracks [Tracks]track
}

var (
	candidateLines = regexp.MustCompile(`(?m)^a=candidate:.*\n`)
	opusParameters = regexp.MustCompile(`(?m)^a=fmtp:\d+ [^\r\n]*useinbandfec=1`)
)

// Answer makes a connection, and returns it with the SDP of its answer.
func (p *Port) Answer(ctx context.Context, o Offer) (*Peer, string, error) {
	if all := strings.Count(o.SDP, "\nm="); all != Tracks || strings.Count(o.SDP, "\nm=audio ") != all {
		return nil, "", fmt.Errorf("%w: it must have %d audio sections, and no others", errOffer, Tracks)
	}
	local := o.Local
	if !p.addr.Addr().IsUnspecified() {
		local = p.addr.Addr()
	}
	s, err := p.socket(local)
	if err != nil {
		return nil, "", err
	}
	peer := new(Peer)
	if peer.conn, err = s.api.NewPeerConnection(webrtc.Configuration{Certificates: []webrtc.Certificate{p.certificate}}); err != nil {
		return nil, "", err
	}
	if err := peer.negotiate(ctx, o); err != nil {
		peer.Close()
		return nil, "", fmt.Errorf("%w: %w", errOffer, err)
	}
	// The rate is constant, or the sizes of encrypted packets would tell something of the words (RFC 6562).
	return peer, opusParameters.ReplaceAllString(peer.conn.LocalDescription().SDP, "$0;cbr=1;maxaveragebitrate=24000"), nil
}

func (p *Peer) negotiate(ctx context.Context, o Offer) error {
	var listening atomic.Bool
	p.conn.OnTrack(func(microphone *webrtc.TrackRemote, _ *webrtc.RTPReceiver) {
		if !listening.Swap(true) {
			receive(microphone, o.OnVoice)
		}
	})
	offer := webrtc.SessionDescription{Type: webrtc.SDPTypeOffer, SDP: candidateLines.ReplaceAllString(o.SDP, "")}
	if err := p.conn.SetRemoteDescription(offer); err != nil {
		return err
	}
	for i := range p.tracks {
		p.tracks[i].id = "talker" + strconv.Itoa(i)
		if _, err := p.conn.AddTrack(&p.tracks[i]); err != nil {
			return err
		}
	}
	// A browser sends in the first codec of the answer.
	first := p.conn.GetTransceivers()[0]
	order := first.Sender().GetParameters().Codecs
	if i := slices.IndexFunc(order, func(c webrtc.RTPCodecParameters) bool { return codecOf(c) == o.Codec }); i > 0 {
		order = slices.Concat(order[i:i+1], order[:i], order[i+1:])
	}
	err := first.SetCodecPreferences(order)
	answer, answerErr := p.conn.CreateAnswer(nil)
	gathered := webrtc.GatheringCompletePromise(p.conn)
	if err := cmp.Or(err, answerErr); err != nil {
		return err
	}
	if err := p.conn.SetLocalDescription(answer); err != nil {
		return err
	}
	select {
	case <-gathered:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func receive(microphone *webrtc.TrackRemote, onVoice func(Packet)) {
	for {
		packet, _, err := microphone.ReadRTP()
		if err != nil { // the browser's page then finds that its voice does not arrive, and connects again
			return
		}
		if codec := codecOf(microphone.Codec()); codec.Duration(packet.Payload) > 0 {
			onVoice(Packet{codec, packet.SequenceNumber, packet.Timestamp, packet.Marker, slices.Clone(packet.Payload)})
		}
	}
}

func codecOf(parameters webrtc.RTPCodecParameters) audio.Codec {
	for codec, known := range codecs {
		if strings.EqualFold(known.MimeType, parameters.MimeType) {
			return codec
		}
	}
	return ""
}

// Send sends a packet on one of the tracks. Until the browser has connected, it is dropped.
func (p *Peer) Send(track int, packet Packet) {
	b := p.tracks[track].binding.Load()
	if b == nil {
		return
	}
	if payloadType, agreed := b.payloadTypes[packet.Codec]; agreed {
		_, _ = b.writer.WriteRTP(&rtp.Header{
			Version: 2, Marker: packet.Marker, PayloadType: payloadType, SequenceNumber: packet.Sequence, Timestamp: packet.Timestamp, SSRC: b.ssrc,
		}, packet.Payload) // as any loss on the way, which the browser conceals
	}
}

// Beat sends an empty report. It tells the page that it has service while TCP waits to repeat a lost packet.
func (p *Peer) Beat() { _ = p.conn.WriteRTCP([]rtcp.Packet{new(rtcp.ReceiverReport)}) } // fails until the browser has connected

// Close ends the connection.
func (p *Peer) Close() { _ = p.conn.Close() }

// track is a webrtc.TrackLocal whose codec may change from one packet to the next.
type track struct {
	id      string
	binding atomic.Pointer[binding]
}

type binding struct {
	writer       webrtc.TrackLocalWriter
	ssrc         uint32
	payloadTypes map[audio.Codec]uint8
}

func (t *track) Bind(c webrtc.TrackLocalContext) (webrtc.RTPCodecParameters, error) {
	agreed := c.CodecParameters()
	if len(agreed) == 0 {
		return webrtc.RTPCodecParameters{}, webrtc.ErrUnsupportedCodec
	}
	b := &binding{c.WriteStream(), uint32(c.SSRC()), map[audio.Codec]uint8{}}
	for _, parameters := range agreed {
		b.payloadTypes[codecOf(parameters)] = uint8(parameters.PayloadType)
	}
	t.binding.Store(b)
	return agreed[0], nil
}

func (t *track) Unbind(webrtc.TrackLocalContext) error {
	t.binding.Store(nil)
	return nil
}

func (t *track) ID() string              { return t.id }
func (t *track) StreamID() string        { return t.id }
func (*track) RID() string               { return "" }
func (*track) Kind() webrtc.RTPCodecType { return webrtc.RTPCodecTypeAudio }

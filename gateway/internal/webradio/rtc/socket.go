package rtc

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"math/big"
	"net"
	"net/netip"
	"time"

	"github.com/pion/ice/v4"
	"github.com/pion/interceptor"
	"github.com/pion/logging"
	"github.com/pion/transport/v5/packetio"
	"github.com/pion/webrtc/v4"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/internal/freebind"
	"example.com/iopsgw/internal/pathmtu"
)

const (
	maxSockets   = 64       // one for each of the machine's addresses that browsers use
	maxUnread    = 32 << 10 // of one browser's voice, in bytes
	socketBuffer = 4 << 20  // the kernel gives less if it allows less
)

var silent = &logging.DefaultLoggerFactory{Writer: io.Discard, DefaultLogLevel: logging.LogLevelDisabled}

// codecs are those that every browser has. Opus is asked for at the terminal radio's constant rate.
var codecs = map[audio.Codec]webrtc.RTPCodecParameters{
	audio.PCMU: {PayloadType: 0, RTPCodecCapability: webrtc.RTPCodecCapability{MimeType: webrtc.MimeTypePCMU, ClockRate: 8000}},
	audio.PCMA: {PayloadType: 8, RTPCodecCapability: webrtc.RTPCodecCapability{MimeType: webrtc.MimeTypePCMA, ClockRate: 8000}},
	audio.Opus: {PayloadType: 111, RTPCodecCapability: webrtc.RTPCodecCapability{
		MimeType: webrtc.MimeTypeOpus, ClockRate: 48000, Channels: 2, SDPFmtpLine: "minptime=10;useinbandfec=1",
	}},
}

// socket is the UDP side of the port at one address. Its peers name that address as their only candidate.
type socket struct {
	mux *ice.UDPMuxDefault
	api *webrtc.API
}

func (p *Port) socket(local netip.Addr) (*socket, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch s := p.sockets[local]; {
	case s != nil:
		return s, nil
	case p.sockets == nil:
		return nil, net.ErrClosed
	case len(p.sockets) == maxSockets:
		return nil, fmt.Errorf("browsers have connected to %d of the machine's addresses, which is the limit", maxSockets)
	}
	media := new(webrtc.MediaEngine)
	for _, codec := range codecs {
		if err := media.RegisterCodec(codec, webrtc.RTPCodecTypeAudio); err != nil {
			return nil, err
		}
	}
	conn, err := freebind.ListenUDP(netip.AddrPortFrom(local, p.addr.Port()))
	if err != nil {
		return nil, err
	}
	pathmtu.Set(conn)
	_, _ = conn.SetReadBuffer(socketBuffer), conn.SetWriteBuffer(socketBuffer)
	mux := ice.NewUDPMuxDefault(ice.UDPMuxParams{UDPConn: neverWaiting(conn), Logger: silent.NewLogger("")})

	// An ICE-lite agent only answers. It sends nothing to an address that a browser merely names.
	settings := webrtc.SettingEngine{LoggerFactory: silent, BufferFactory: newBuffer}
	settings.SetLite(true)
	settings.DisableActiveTCP(true)
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	settings.SetICEUDPMux(mux)
	settings.SetICETCPMux(p.tcpMux)
	settings.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4, webrtc.NetworkTypeUDP6, webrtc.NetworkTypeTCP4, webrtc.NetworkTypeTCP6})
	settings.SetIncludeLoopbackCandidate(true)
	settings.SetIPFilter(func(ip net.IP) bool { return ip.Equal(local.AsSlice()) })
	settings.SetDTLSRetransmissionInterval(200 * time.Millisecond) // or else one lost packet costs a second
	p.sockets[local] = &socket{mux, webrtc.NewAPI(
		webrtc.WithSettingEngine(settings), webrtc.WithMediaEngine(media), webrtc.WithInterceptorRegistry(new(interceptor.Registry)))}
	return p.sockets[local], nil
}

// newBuffer holds what a browser has sent until it is read. Nothing reads RTCP, so none is held.
func newBuffer(kind packetio.BufferPacketType, _ uint32) io.ReadWriteCloser {
	buffer, limit := packetio.NewBuffer(), maxUnread
	if kind == packetio.RTCPBufferPacket {
		limit = 1
	}
	buffer.SetLimitSize(limit)
	return plainBuffer{buffer}
}

type plainBuffer struct{ *packetio.Buffer }

func (b plainBuffer) Read(packet []byte) (int, error) {
	n, _, err := b.Buffer.Read(packet, nil)
	return n, err
}

func (b plainBuffer) Write(packet []byte) (int, error) { return b.Buffer.Write(packet, nil) }

// newCertificate makes one that does not expire, since the site's clock may be set while it runs. Browsers know it by its hash.
func newCertificate() (*webrtc.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	return webrtc.NewCertificate(key, x509.Certificate{
		SerialNumber: big.NewInt(1), NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	})
}

var errOffer = errors.New("the offer cannot be used")

package media

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client/internal/recent"
)

const (
	maxTalkers = 64  // whose recent packets are remembered
	remembered = 256 // packets of each
)

// Why a packet is not played.
var (
	ErrMalformed = errors.New("not RTP")
	ErrFormat    = errors.New("not the call's payload type")
	ErrDuplicate = errors.New("a copy")
	ErrAuth      = errors.New("fails SRTP authentication")
)

// Stream is the voice of one call, in both directions.
type Stream struct {
	format Format
	key    *Key
	self   netip.Addr
	rng    *rand.Rand

	next    rtp.Header
	due     time.Time // the instant that next.Timestamp stands for
	encrypt *srtp.Context
	encoder audio.Encoder // of this burst, once it has needed one

	seen    *recent.Map[uint32, *history]
	decrypt *recent.Map[burst, *srtp.Context]
}

type burst struct {
	mki    [mkiSize]byte
	talker netip.Addr
}

// history identifies a talker's last packets by sequence number and timestamp together,
// so that no gap, however long, makes a new packet look old.
type history [remembered]uint64

// NewStream returns a stream sent from self. For encryption, rng must be cryptographically strong.
func NewStream(now time.Time, self netip.Addr, rng *rand.Rand) *Stream {
	return &Stream{
		self: self, rng: rng, due: now,
		next: rtp.Header{Version: 2, Marker: true, SSRC: rng.Uint32(), SequenceNumber: uint16(rng.Uint32()), Timestamp: rng.Uint32()},
		seen: recent.New[uint32, *history](maxTalkers),
	}
}

// Use sets the codec, and the key or nil. It must be called before the first packet.
func (s *Stream) Use(format Format, key *Key) {
	s.format, s.key, s.next.PayloadType = format, key, format.PayloadType
	s.encoder, s.encrypt, s.decrypt = nil, nil, recent.New[burst, *srtp.Context](maxTalkers)
}

// Move changes the address that the stream is sent from, which its keys depend on.
func (s *Stream) Move(self netip.Addr) { s.self, s.encrypt = self, nil }

// Uses reports whether Use would change nothing.
func (s *Stream) Uses(format Format, key *Key) bool { return s.format == format && s.key == key }

// Format returns the codec in use.
func (s *Stream) Format() Format { return s.format }

// Encrypted reports whether there is a key.
func (s *Stream) Encrypted() bool { return s.key != nil }

// SSRC returns this handset's identifier in the call.
func (s *Stream) SSRC() uint32 { return s.next.SSRC }

// NewBurst marks the next packet as the first of a burst.
func (s *Stream) NewBurst() { s.next.Marker, s.encoder = true, nil }

// Encode returns pcm as the next frame of the burst, and how long that lasts.
func (s *Stream) Encode(pcm []int16) (frame []byte, d time.Duration, err error) {
	codec := audio.Codec(s.format.Name)
	if s.encoder == nil {
		if s.encoder, err = codec.NewEncoder(); err != nil {
			return nil, 0, err
		}
	}
	frame, err = s.encoder.Encode(pcm)
	return frame, codec.Duration(frame), err
}

// Pack returns the packet for a frame that lasts d, and its header.
func (s *Stream) Pack(now time.Time, frame []byte, d time.Duration) ([]byte, rtp.Header, error) {
	if s.next.Marker && now.After(s.due) {
		s.advance(now.Sub(s.due))
	}
	header := s.next
	s.next.Marker = false
	s.next.SequenceNumber++
	s.advance(d)

	wire, err := (&rtp.Packet{Header: header, Payload: frame}).Marshal()
	if err != nil || s.key == nil {
		return wire, header, err
	}
	// A new key when the sequence number wraps keeps the rollover counter 0: nobody has to learn it.
	if s.encrypt == nil || header.Marker || header.SequenceNumber == 0 {
		mki := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, s.rng.Uint64()), s.rng.Uint64())
		if s.encrypt, err = s.key.context(mki, s.self); err != nil {
			return nil, header, err
		}
	}
	wire, err = s.encrypt.EncryptRTP(nil, wire, nil)
	return wire, header, err
}

func (s *Stream) advance(d time.Duration) {
	s.due = s.due.Add(d)
	s.next.Timestamp += uint32(d.Microseconds() * int64(s.format.ClockRate) / 1e6)
}

// Unpack reads a packet from a talker, once. The result may alias wire.
func (s *Stream) Unpack(from netip.Addr, wire []byte) (*rtp.Packet, error) {
	var p rtp.Packet
	if _, err := p.Header.Unmarshal(wire); err != nil || p.Version != 2 {
		return nil, ErrMalformed
	}
	if p.PayloadType != s.format.PayloadType {
		return nil, ErrFormat
	}
	slot, mark := p.SequenceNumber%remembered, 1<<48|uint64(p.SequenceNumber)<<32|uint64(p.Timestamp)
	past, known := s.seen.Get(p.SSRC)
	if known && past[slot] == mark {
		return nil, ErrDuplicate
	}
	if s.key != nil {
		var err error
		if wire, err = s.open(from, wire); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrAuth, err)
		}
	}
	if err := p.Unmarshal(wire); err != nil {
		return nil, ErrMalformed
	}
	if !known {
		past = new(history)
		s.seen.Put(p.SSRC, past)
	}
	past[slot] = mark
	return &p, nil
}

func (s *Stream) open(from netip.Addr, wire []byte) (plain []byte, err error) {
	if len(wire) < mkiSize+tagSize {
		return nil, ErrMalformed
	}
	id := burst{mki: [mkiSize]byte(wire[len(wire)-tagSize-mkiSize:]), talker: from}
	context, known := s.decrypt.Get(id)
	if !known {
		if context, err = s.key.context(id.mki[:], from); err != nil {
			return nil, err
		}
	}
	if plain, err = context.DecryptRTP(nil, wire, nil); err == nil {
		s.decrypt.Put(id, context) // only now, so that forgeries displace nothing
	}
	return plain, err
}

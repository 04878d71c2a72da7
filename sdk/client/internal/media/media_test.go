package media

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/test/testenv"
)

// Worked out from RFC 5869 and RFC 3711 with OpenSSL's AES: "mayday" from 10.0.0.1, under the key 00 01 ... 1f.
const (
	vector = "8080f001000000020000000a 1c03d68f4ca5 abababababababababababababababab 30174282509b93ae204a"
	keyID  = "83eed1373c0edacf"
)

var (
	talker = netip.MustParseAddr("10.0.0.1")
	epoch  = time.Unix(1700000000, 0)
	key    = func() (k Key) {
		for i := range k {
			k[i] = byte(i)
		}
		return k
	}()
)

func stream(seed uint64, key *Key) *Stream {
	s := NewStream(epoch, talker, rand.New(rand.NewPCG(seed, 0)))
	s.Use(formats[0], key)
	return s
}

func TestSRTPVector(t *testing.T) {
	wire := testenv.Hex(t, vector)
	forged := bytes.Clone(wire)
	forged[12] ^= 1
	s := stream(1, &key)
	if _, err := s.Unpack(talker, forged); !errors.Is(err, ErrAuth) {
		t.Errorf("a changed packet: %v", err)
	}
	if _, err := s.Unpack(talker.Next(), wire); !errors.Is(err, ErrAuth) {
		t.Errorf("the packet from another address: %v", err)
	}
	if p, err := s.Unpack(talker, wire); err != nil || string(p.Payload) != "mayday" {
		t.Errorf("Unpack = %v, %v", p, err)
	}
	if _, err := s.Unpack(talker, wire); !errors.Is(err, ErrDuplicate) {
		t.Errorf("a copy: %v", err)
	}
}

func TestNoKeystreamIsUsedTwice(t *testing.T) {
	// Two calls and two bursts, with one key, address, SSRC and sequence number. Zeros show the keystream.
	seen := map[string]bool{}
	for seed := range uint64(2) {
		s := stream(seed, &key)
		for range 2 {
			s.next.SSRC, s.next.SequenceNumber = 10, 7
			s.NewBurst()
			wire, _, err := s.Pack(epoch, make([]byte, 16), time.Millisecond)
			if err != nil {
				t.Fatal(err)
			}
			seen[string(wire[12:28])] = true
		}
	}
	if len(seen) != 4 {
		t.Errorf("%d keystreams in 4 bursts", len(seen))
	}
}

func TestLateEntryAcrossTheWrap(t *testing.T) {
	s, early := stream(1, &key), stream(2, &key)
	s.next.SequenceNumber = 65533
	for range 6 {
		wire, header, _ := s.Pack(epoch, []byte("mayday"), time.Millisecond)
		for _, listener := range []*Stream{early, stream(3, &key)} {
			if _, err := listener.Unpack(talker, wire); err != nil {
				t.Errorf("packet %d: %v", header.SequenceNumber, err)
			}
		}
	}
}

func TestRTPHeader(t *testing.T) {
	s := stream(1, nil)
	s.next.SSRC, s.next.SequenceNumber, s.next.Timestamp = 10, 1, 0
	for _, step := range []struct {
		at       time.Duration
		newBurst bool
		want     string
	}{
		{0, true, "8080 0001 00000000 0000000a ff"},
		{27 * time.Millisecond, false, "8000 0002 000000a0 0000000a ff"}, // by the frame's length, not the sender's delay
		{time.Second, true, "8080 0003 00001f40 0000000a ff"},            // but the clock runs on between bursts
	} {
		if step.newBurst {
			s.NewBurst()
		}
		if wire, _, err := s.Pack(epoch.Add(step.at), []byte{0xff}, 20*time.Millisecond); err != nil || !bytes.Equal(wire, testenv.Hex(t, step.want)) {
			t.Errorf("Pack = %x, %v; want %s", wire, err, step.want)
		}
	}
}

var offered = strings.ReplaceAll(`v=0
o=- 0 0 IN IP4 10.0.0.1
s=-
c=IN IP4 239.10.0.1/255
t=0 0
m=audio 5004 RTP/SAVP 97 111
i=speech
a=rtpmap:97 AMR-WB/16000
a=fmtp:97 octet-align=1
a=rtpmap:111 opus/48000/2
a=iopsgw-key:`+keyID+`
m=application 5002 udp MCPTT
a=fmtp:MCPTT mc_queueing;mc_implicit_request
`, "\n", "\r\n")

func TestSDP(t *testing.T) {
	d := Offer(formats[2:], &key)
	d.Queueing, d.ImplicitRequest = true, true
	if got := d.Marshal(talker, netip.MustParseAddr("239.10.0.1")); got != offered {
		t.Errorf("Marshal =\n%s", got)
	}
	got, err := Parse(offered)
	if err != nil || !slices.Equal(got.Formats, d.Formats) || got.VoicePort != 5004 || got.FloorPort != 5002 || !got.Encrypted || got.KeyID != keyID {
		t.Errorf("Parse = %+v, %v", got, err)
	}
	for cause, text := range map[string]string{
		"unreadable":    "hello",
		"lacks speech":  strings.Replace(offered, "audio 5004", "audio 8809", 1),
		"floor control": strings.Replace(offered, "m=application", "m=video", 1),
		"offers none":   strings.NewReplacer("octet-align=1", "octet-align=0", "opus", "EVS").Replace(offered),
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(offered)
	f.Fuzz(func(t *testing.T, text string) {
		if d, err := Parse(text); err == nil && (len(d.Formats) == 0 || d.VoicePort == 0 || d.FloorPort == 0) {
			t.Errorf("unusable: %+v", d)
		}
	})
}

func FuzzUnpack(f *testing.F) {
	genuine := testenv.Hex(f, vector)
	f.Add(genuine)
	f.Fuzz(func(t *testing.T, wire []byte) {
		_, _ = stream(1, nil).Unpack(talker, wire)
		if _, err := stream(1, &key).Unpack(talker, wire); err == nil && !bytes.Equal(wire, genuine) {
			t.Errorf("%x passed for genuine", wire)
		}
	})
}

package bridge

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/webradio/rtc"
	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

// listener runs a downlink in fake time. Each packet sent is noted as TIME:TRACK/SEQUENCE@TIMESTAMP=CONTENT, with times in milliseconds.
type listener struct {
	downlink
	now, next time.Time
	sent      []string
}

func newListener() *listener {
	start := time.Unix(1000, 0)
	return &listener{downlink: downlink{epoch: start}, now: start}
}

func (l *listener) send() {
	l.next = l.flush(l.now, func(track int, p rtc.Packet) {
		content := fmt.Sprint(p.Payload[0])
		if bytes.Equal(p.Payload, silentFrames[p.Codec]) {
			content = "-"
		}
		l.sent = append(l.sent, fmt.Sprintf("%d:%d/%d@%d=%s", l.now.Sub(l.epoch).Milliseconds(), track, p.Sequence, p.Timestamp/8, content))
	})
}

func (l *listener) until(ms int) {
	end := l.epoch.Add(time.Duration(ms) * time.Millisecond)
	for !l.next.IsZero() && !l.next.After(end) {
		l.now = l.next
		l.send()
	}
	l.now = end
}

// hear gives it frames of a talker whose own numbers are about to wrap. Frame 0 is the first of a burst.
func (l *listener) hear(ms int, group mc.GroupID, ssrc uint32, frames ...int) {
	l.until(ms)
	for _, n := range frames {
		l.add(l.now, client.Voice{
			Target: client.Group(group), Codec: client.PCMU, SSRC: ssrc, Sequence: uint16(65534 + n), Timestamp: uint32(1<<32 - 200 + 160*n),
			First: n == 0, Payload: bytes.Repeat([]byte{byte(n)}, 160),
		}, group == "emergency")
		l.send()
	}
}

func (l *listener) want(t *testing.T, want string) {
	t.Helper()
	if got := strings.Join(l.sent, " "); got != want {
		t.Errorf("\n got %s\nwant %s", got, want)
	}
	l.sent = nil
}

func TestABurstHasSilenceAroundItAndTheWallClock(t *testing.T) {
	l := newListener()
	l.hear(100, "fire", 1, 0)
	l.hear(140, "fire", 1, 2, 1) // loss and order are left to the browser
	l.hear(180, "fire", 1, 4)
	l.release(l.now, client.Group("fire"), 0)
	l.hear(190, "fire", 1, 5) // overtaken by the release
	l.until(1000)
	l.want(t, "100:0/0@100=- 100:0/1@120=0 140:0/3@160=2 140:0/2@140=1 180:0/5@200=4 190:0/6@220=5 "+
		"210:0/7@240=- 210:0/8@260=- 260:0/9@280=- 260:0/10@300=- 260:0/11@320=-")

	l.hear(1000, "fire", 1, 3) // far too late
	l.hear(9000, "fire", 2, 1, 0)
	l.want(t, "9000:0/12@9000=- 9000:0/15@9060=1 9000:0/14@9040=0")
}

func TestABacklogIsPaced(t *testing.T) {
	l := newListener()
	l.hear(0, "fire", 1, 0, 1, 2, 3, 4, 5, 6, 7)
	l.until(200)
	l.want(t, "0:0/0@0=- 0:0/1@20=0 0:0/2@40=1 0:0/3@60=2 60:0/4@80=3 60:0/5@100=4 60:0/6@120=5 120:0/7@140=6 120:0/8@160=7")

	// So is what a stalled link lets go at once.
	l.hear(900, "fire", 1, 8, 9, 10, 11, 12)
	l.until(1000)
	l.want(t, "900:0/9@900=8 900:0/10@920=9 900:0/11@940=10 900:0/12@960=11 960:0/13@980=12")
}

func TestATalkerCannotFillTheQueueOrStallIt(t *testing.T) {
	l := newListener()
	for n := range 1000 {
		l.hear(0, "fire", 1, n*100)
	}
	if l.until(20_000); len(l.sent) > 2*maxQueued || l.tracks[0].playing() {
		t.Errorf("%d packets were sent, and the burst goes on: %v", len(l.sent), l.tracks[0].playing())
	}
}

func TestAnEmergencyAlwaysHasATrack(t *testing.T) {
	l := newListener()
	for i, group := range []mc.GroupID{"a", "b", "c", "d", "e"} {
		l.hear(0, group, uint32(i), 0)
	}
	l.want(t, "0:0/0@0=- 0:0/1@20=0 0:1/0@0=- 0:1/1@20=0 0:2/0@0=- 0:2/1@20=0 0:3/0@0=- 0:3/1@20=0")
	l.hear(10, "a", 0, 1, 2, 3, 4, 5, 6, 7, 8, 9)
	l.sent = nil
	l.hear(40, "emergency", 9, 0)
	l.hear(40, "a", 0, 10)
	l.want(t, "40:0/11@80=- 40:0/12@100=0")
}

func TestAnEmergencyWaitsForNoBacklogOfItsOwnCall(t *testing.T) {
	l := newListener()
	for n := range 100 {
		l.hear(0, "emergency", 1, n)
	}
	l.tracks[0].burst.urgent = false // it began before the emergency
	l.release(l.now, client.Group("emergency"), 2)
	l.sent = nil
	l.hear(40, "emergency", 2, 0)
	l.want(t, "40:0/101@80=- 40:0/102@100=0")
}

func TestTheUplinkIsInOrderAndItsGapsAreConcealed(t *testing.T) {
	for _, c := range []struct {
		sends, call audio.Codec
		order       []int
		want        string
	}{
		{audio.PCMU, audio.PCMU, []int{0, 2, 1, 1, 3}, "0 1 2 3"},
		{audio.PCMU, audio.PCMU, []int{0, 3, 4, 5, 6, 1, 7}, "0 pcm pcm 3 4 5 6 7"},
		{audio.PCMU, audio.PCMU, []int{0, 2}, "0 pcm 2"},
		{audio.PCMU, audio.PCMU, []int{0, 40}, "0 40"},
		{audio.PCMU, audio.PCMU, []int{100, 101, 7, 8}, "100 101 7 8"},
		{audio.Opus, audio.Opus, []int{0, 2}, "0 empty 2"},
		{audio.PCMA, audio.PCMU, []int{0, 2}, "pcm pcm pcm"},
	} {
		var u uplink
		var frames []frame
		for _, n := range c.order {
			payload := slices.Concat([]byte{0x08}, bytes.Repeat([]byte{byte(n)}, 159)) // as Opus, 20 ms of narrow band
			more, err := u.add(rtc.Packet{Codec: c.sends, Sequence: uint16(65535 + n), Payload: payload}, c.call)
			if err != nil {
				t.Fatal(err)
			}
			frames = append(frames, more...)
		}
		rest, _ := u.take(c.call, 0)
		var got []string
		for _, f := range append(frames, rest...) {
			switch {
			case len(f.pcm) == audio.FrameSamples:
				got = append(got, "pcm")
			case len(f.coded) > 1:
				got = append(got, fmt.Sprint(f.coded[1]))
			default: // a listener's decoder must take it for 20 ms
				if pcm, err := client.Opus.Decode(f.coded); err == nil && len(pcm) == audio.FrameSamples {
					got = append(got, "empty")
				}
			}
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s %v in a call in %s: got %v, want %s", c.sends, c.order, c.call, got, c.want)
		}
	}
}

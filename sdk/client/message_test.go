package client

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// reports lists what h has been told of its messages.
func reports(h *handset) string {
	var statuses []string
	for _, r := range seen[MessageReport](h) {
		statuses = append(statuses, string(r.Status))
	}
	return strings.Join(statuses, ", ")
}

func TestConversation(t *testing.T) {
	s, a, b := pair(t)
	a.withheld = true
	sent := a.write(Message{To: b.inbox(), Payloads: Text("water on"), WantDelivery: true, WantRead: true})
	s.run(time.Second)
	equal(t, "copies, of the message and of its report", s.count(monp.DataCarrier), 10)
	equal(t, "shown", len(seen[MessageReceived](b)), 1)
	got := last[MessageReceived](b).Message
	if diff := cmp.Diff(sent, got); diff != "" {
		t.Error(diff)
	}
	b.markRead(s.now, got.ID)
	b.markRead(s.now, got.ID)
	b.write(got.Reply(Text("copy")))
	s.run(time.Second)
	equal(t, "reports", reports(a), "held, sent, delivered, read")
	reply := last[MessageReceived](a)
	equal(t, "reply", fmt.Sprint(reply.Text(), reply.Conversation, reply.InReplyTo), fmt.Sprint("copy", sent.Conversation, sent.ID))
}

func TestLateReply(t *testing.T) {
	for name, c := range map[string]struct {
		change func(sender *handset)
		want   string
	}{
		"the sender has gone":         {func(h *handset) { h.off = true }, "held"},
		"their address is withheld":   {func(h *handset) { h.withheld = true }, "held, sent, delivered"},
		"the subscription is refused": {func(h *handset) { h.unwatchable = true }, "held, sent, delivered"},
	} {
		s, a, b := pair(t)
		a.write(Message{To: b.inbox(), Payloads: Text("status?")})
		s.run(time.Minute)
		c.change(a)
		b.write(Message{To: a.inbox(), Payloads: Text("fine"), WantDelivery: true})
		s.run(time.Second)
		equal(t, name, reports(b), c.want)
	}
}

func TestQuickReadIsOneNotification(t *testing.T) {
	s, a, b := pair(t)
	sent := a.write(Message{To: b.inbox(), Payloads: Text("hi"), WantDelivery: true, WantRead: true})
	s.run(100 * ms)
	b.markRead(s.now, sent.ID)
	s.run(time.Second)
	equal(t, "reports", reports(a), "held, sent, delivered, read")
	equal(t, "copies", s.count(monp.DataCarrier), 10)
}

func TestGroupMessage(t *testing.T) {
	s, a, b := pair(t, func(_ int, c *Config) { c.MCData.AnnouncePeriod = 10 * time.Second })
	sent := a.write(Message{To: chat, Payloads: Text("evacuate"), WantDelivery: true})
	s.run(time.Minute)
	equal(t, "reports", reports(a), "sent, delivered, delivered")
	equal(t, "a reply goes to", last[MessageReceived](b).Reply(nil).To, chat)
	equal(t, "announcements", len(seen[Conversations](b)), 1)
	announced := last[Conversations](b)
	equal(t, "conversation", announced.Recent[0], Conversation{chat.Group, sent.Conversation})
	equal(t, "period", announced.At.Sub(last[MessageReceived](b).At), 10*time.Second)
}

func TestAGroupMessageIsRepeatedUntilEveryRecipientConfirms(t *testing.T) {
	for away, want := range map[time.Duration]string{10 * time.Second: "delivered", 2 * time.Minute: "unconfirmed"} {
		s, a, b := pair(t)
		b.off = true
		sent := a.write(Message{To: chat, Payloads: Text("evacuate"), WantDelivery: true})
		a.data.Taken([16]byte(sent.ID), 2)
		s.run(away)
		b.setOff(false)
		s.run(5 * time.Second)
		equal(t, "reports", reports(a), "sent, taken by the gateway, delivered, "+want)
	}
}

func TestApplicationMessages(t *testing.T) {
	for application, want := range map[string]string{"7": "delivered", "007": "delivered", "urn:x:map": "delivered", "other": "undelivered"} {
		known := func(Message) {}
		s, a, b := pair(t, func(_ int, c *Config) {
			c.MCData.Applications = map[string]func(Message){"7": known, "007": known, "urn:x:map": known}
		})
		a.write(Message{To: b.inbox(), Application: application, Payloads: []Payload{{ContentBinary, []byte{0xff}}}, WantDelivery: true})
		s.run(time.Second)
		equal(t, "reports", reports(a), "held, sent, "+want)
		equal(t, "shown to the user", len(seen[MessageReceived](b)), 0)
		equal(t, "handed over", len(b.applications) == 1 && b.applications[0].Application == application, want == "delivered")
	}
}

func TestReceiversPolicy(t *testing.T) {
	asked := 0
	for name, change := range map[string]func(*Config){
		"sender": func(c *Config) { c.MCData.RefuseFrom = []mc.ServiceID{"sip:engine0.data@x"} },
		"content": func(c *Config) {
			c.MCData.Accept = func(m Message) bool { asked++; return m.Text() != "casualty list" }
		},
		"disabled": func(c *Config) { c.Groups[1].SDS = new(false) },
	} {
		s, a, b := pair(t, only(1, change))
		a.write(Message{To: chat, Payloads: Text("casualty list")})
		s.run(time.Second)
		equal(t, name+": shown", len(seen[MessageReceived](b)), 0)
		equal(t, name+": reports, though none was asked for", reports(a), "sent, undelivered")
		equal(t, name+": from", last[MessageReport](a).From, b.cfg.MCDataID)
	}
	equal(t, "times the policy was asked", asked, 1)
}

func TestHeldMessages(t *testing.T) {
	s, a, b := pair(t, func(_ int, c *Config) { c.MCData.HoldTime = time.Minute })
	b.off = true
	for _, text := range []string{"one", "two", "three"} {
		a.write(Message{To: b.inbox(), Payloads: Text(text)})
		s.run(25 * time.Second)
	}
	b.setOff(false)
	s.run(time.Second)
	equal(t, "reports", reports(a), "held, held, held, expired, sent, sent")
	shown := seen[MessageReceived](b)
	equal(t, "shown", fmt.Sprint(len(shown), shown[0].Text(), shown[1].Text()), "2twothree")
}

func TestMessagesWaitForTheGateway(t *testing.T) {
	s, a, b := pair(t)
	a.signal(Lost{Stamp: Stamp{s.now}, Service: mc.MCData})
	for range 256 {
		a.write(Message{To: chat, Payloads: Text("hi")})
	}
	_, err := a.sendMessage(s.now, Message{To: chat, Payloads: Text("hi")})
	wantErr(t, err, ErrBacklog)
	s.run(time.Second)
	equal(t, "packets", len(s.wire), 0)
	a.signal(Discovered{Stamp: Stamp{s.now}, Service: mc.MCData})
	s.run(time.Second)
	equal(t, "shown", len(seen[MessageReceived](b)), 256)
}

func TestMessageToAnUnknownUser(t *testing.T) {
	s, a, _ := pair(t)
	a.write(Message{To: User("sip:nobody@x"), Payloads: Text("hi")})
	s.run(10 * ms)
	equal(t, "reports", reports(a), "held, not addressed")
}

func TestSendersLimits(t *testing.T) {
	for _, c := range []struct {
		change func(*GroupConfig)
		size   int
		want   error
	}{
		{func(g *GroupConfig) { g.SDS = new(false) }, 1, ErrNotAuthorised},
		{func(g *GroupConfig) { g.MayTransmit = new(false) }, 1, ErrNotAuthorised},
		{func(g *GroupConfig) { g.MaxSDSSize = 10 }, 10, nil},
		{func(g *GroupConfig) { g.MaxSDSSize = 10 }, 11, ErrTooLarge},
		{func(*GroupConfig) {}, 8100, ErrTooLarge},
		{func(*GroupConfig) {}, 70000, ErrTooLarge},
	} {
		s, a, _ := pair(t, func(_ int, cfg *Config) { c.change(&cfg.Groups[1]) })
		_, err := a.sendMessage(s.now, Message{To: chat, Payloads: Text(strings.Repeat("x", c.size))})
		wantErr(t, err, c.want)
	}
	s, a, _ := pair(t, func(_ int, c *Config) { c.Groups[1].MaxSDSTime = 100 * ms })
	a.write(Message{To: chat, Payloads: Text("hi")})
	s.run(time.Second)
	equal(t, "copies within 100 ms", s.count(monp.DataCarrier), 3)
}

func TestLiteralMessages(t *testing.T) {
	s, a, _ := pair(t)
	sent := a.write(Message{To: chat, Payloads: Text("hi")})
	a.inject(a.cfg.Address, 8809, testenv.Hex(t, fmt.Sprintf("15 08 05 006553f100 %x %x 000a %x", sent.Conversation[:], sent.ID[:], "sip:iops@x")))
	equal(t, "report", last[MessageReport](a), MessageReport{Stamp{s.now}, sent.ID, chat, Prevented, "sip:iops@x"})

	header := func(id string) string { return " 006553f100 01" + strings.Repeat(id, 32) + "0007 7369703a614078 " }
	a.inject(a.cfg.Address, 8809, testenv.Hex(t, "15 07"+header("11")+"7c 0007 7369703a624078 78 0003 01 6869"))
	a.inject(a.cfg.Address, 8809, testenv.Hex(t, "15 47"+header("22")+"78 0002 fffe"))
	equal(t, "shown, of another's message and a protected one", len(seen[MessageReceived](a)), 0)
	equal(t, "the answer to the protected one", fmt.Sprintf("%x", s.wire[len(s.wire)-1].Payload[:3]), "150801")
	a.inject(a.cfg.Address, 8809, testenv.Hex(t, "15 07"+header("33")+"78 0003 01 6869"))
	equal(t, "text", last[MessageReceived](a).Text(), "hi")
}

func TestLocationCoding(t *testing.T) {
	for want, l := range map[string]Location{"457ccc01a1b3": {48.8584, 2.2945}, "b026e2cdc2de": {-33.8568, -70.6483}, "7fffff800000": {90, -180}} {
		p, err := l.Payload()
		equal(t, "octets", fmt.Sprintf("%x %v", p.Data, err), want+" <nil>")
		if back := p.Location(); math.Abs(back.Lat-l.Lat) > 3e-5 || math.Abs(back.Lon-l.Lon) > 3e-5 {
			t.Errorf("%v came back as %v", l, back)
		}
	}
	for _, l := range []Location{{91, 0}, {0, 181}, {math.NaN(), 0}} {
		if _, err := l.Payload(); err == nil {
			t.Errorf("%v was accepted", l)
		}
	}
}

package content

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/sdk/mc"
)

// rig is a checker with its path and its policy. Member 0 sends to the group.
type rig struct {
	t       *testing.T
	checker *Checker
	seen    memory
	now     time.Time
	group   *directory.Group
	members []*traffic.Member

	verdict   Verdict
	withheld  bool
	asked     int
	delivered []string
	open      bool     // the last delivery may go on a bearer
	class     mc.Class // of the last delivery
}

func newRig(t *testing.T, edits ...func([]directory.User, []directory.Group)) *rig {
	d := dt.New(4, edits...)
	r := &rig{t: t, now: time.Unix(1e9, 0), group: d.Group(dt.Text)}
	for n := range d.Users {
		r.members = append(r.members, &traffic.Member{Identity: dt.Data(n), User: &d.Users[n], Addr: dt.Addr(n)})
	}
	r.members = r.members[:3]
	r.checker = NewChecker(r, r, traffic.Gateway{ID: "sip:iops@x", Address: func(netip.Addr) netip.Addr { return netip.MustParseAddr("127.0.0.1") }})
	return r
}

func (r *rig) Audience(traffic.Flow) []*traffic.Member { return slices.Clone(r.members) }
func (r *rig) Dropped(traffic.Drop, netip.AddrPort)    {}

func (r *rig) Retry(_ netip.AddrPort, whole []byte) {
	r.delivered = append(r.delivered, "again: "+string(whole))
}

func (r *rig) MayReach(traffic.Flow) bool { return !r.withheld }

func (r *rig) Judge(traffic.Flow, *sds.Message, int, []*traffic.Member) Verdict {
	r.asked++
	return r.verdict
}

func (r *rig) Inject(d traffic.Delivery) {
	r.open, r.class = d.Open.Group != nil, d.Class
	p, _ := packet.Parse(d.Packet)
	if receipt, err := feedback.Parse(p.Payload); err == nil {
		r.delivered = append(r.delivered, fmt.Sprintf("%s: receipt for %d, %d recipients", d.To[0].User.ID, receipt.ID[0], receipt.Recipients))
		return
	}
	pdu, err := sds.Parse(p.Payload)
	if err != nil {
		r.t.Fatal(err)
	}
	for _, to := range d.To {
		switch m := pdu.(type) {
		case *sds.Message:
			r.delivered = append(r.delivered, fmt.Sprintf("%s: %s", to.User.ID, m.Payloads[0].Data))
		case *sds.Notification:
			r.delivered = append(r.delivered, fmt.Sprintf("%s: notice %d from %s at %s", to.User.ID, m.Type, m.Sender, p.Src))
		}
	}
}

func text(s string) []sds.Payload { return []sds.Payload{{Type: sds.Text, Data: []byte(s)}} }

func message(s string) *sds.Message {
	return &sds.Message{Time: time.Unix(1e9, 0), ID: uuid.UUID{1}, Sender: dt.Data(0).ID, Group: dt.Text, Payloads: text(s)}
}

func (r *rig) send(pdu sds.PDU, want traffic.Drop, delivered ...string) {
	r.t.Helper()
	whole, err := wrap(dt.Addr(0), netip.AddrPortFrom(r.group.Address, monp.Port), pdu)
	if err != nil {
		r.t.Fatal(err)
	}
	r.delivered = nil
	got := r.checker.check(r.now, &r.seen, submission{traffic.Flow{From: r.members[0], Group: r.group}, whole})
	if got != want || !slices.Equal(r.delivered, delivered) {
		r.t.Errorf("%v, delivering %q; want %v, %q", got, r.delivered, want, delivered)
	}
}

const prevented = "unit0: notice 5 from sip:iops@x at 127.0.0.1:8809"

func TestVerdicts(t *testing.T) {
	r := newRig(t)
	r.send(message("allowed"), traffic.Pass, "unit1: allowed", "unit2: allowed")
	r.verdict = Verdict{Deny: true}
	r.send(message("denied"), traffic.ContentDenied, prevented)
	r.send(message("x").Notify(sds.Read, dt.Data(0).ID, r.now), traffic.Pass,
		"unit1: notice 3 from sip:unit0.data@x at 127.1.0.1:5070", "unit2: notice 3 from sip:unit0.data@x at 127.1.0.1:5070")
	r.verdict = Verdict{Payloads: text("***"), Dropped: []int{0}}
	r.send(message("secret"), traffic.Pass, "unit2: ***")
	r.verdict = Verdict{Dropped: []int{0, 1}}
	r.send(message("for nobody"), traffic.ContentDenied, prevented)
	r.verdict = Verdict{Payloads: text("not UTF-8: \xff")}
	r.send(message("badly redacted"), traffic.ContentDenied, prevented)
}

func TestRepeatsGetOneVerdict(t *testing.T) {
	r := newRig(t)
	r.verdict = Verdict{Payloads: text("***")}
	r.send(message("a"), traffic.Pass, "unit1: ***", "unit2: ***")

	r.verdict = Verdict{Deny: true}
	r.members = append(r.members, &traffic.Member{Identity: dt.Data(3), User: &directory.User{ID: "late"}})
	r.send(message("a"), traffic.Pass, "unit1: ***", "unit2: ***")
	r.send(message("other content, the same ID"), traffic.ContentDenied, prevented)
	r.send(message("other content, the same ID"), traffic.ContentDenied, prevented)
	r.now = r.now.Add(memorySpan + time.Second)
	r.send(message("a"), traffic.ContentDenied, prevented)
	if r.asked != 3 || len(r.seen.rulings) != 1 {
		t.Errorf("asked %d times, %d rulings kept", r.asked, len(r.seen.rulings))
	}
}

func TestAMessageTakesItsSendersClass(t *testing.T) {
	for _, class := range []mc.Class{mc.Routine, mc.High, mc.Emergency} {
		r := newRig(t)
		r.members[0].Class = class
		if r.send(message("a"), traffic.Pass, "unit1: a", "unit2: a"); r.class != class {
			t.Errorf("the message of a sender in class %v went as %v", class, r.class)
		}
	}
}

func TestAnExtendedHandsetGetsAReceiptForEachCopyThatIsTaken(t *testing.T) {
	r := newRig(t)
	r.members[0].Extended = true
	r.send(message("a"), traffic.Pass, "unit1: a", "unit2: a", "unit0: receipt for 1, 0 recipients")

	wanted := message("b")
	wanted.Disposition, r.verdict = sds.WantDelivery, Verdict{Dropped: []int{0}}
	for range 2 {
		r.send(wanted, traffic.Pass, "unit2: b", "unit0: receipt for 1, 1 recipients")
	}
	r.verdict = Verdict{Deny: true}
	r.send(message("c"), traffic.ContentDenied, prevented)
}

func TestARepeatReachesTheFirstMemberToComeBack(t *testing.T) {
	r := newRig(t)
	all := r.members
	r.members = all[:1]
	r.send(message("a"), traffic.Pass)
	r.members = all
	r.send(message("a"), traffic.Pass, "unit1: a", "unit2: a")
}

func TestAWithheldUserGetsOnlyNotificationsAndTheSenderLearnsNothing(t *testing.T) {
	r := newRig(t)
	r.members[0].Extended, r.withheld = true, true
	flow, m := traffic.Flow{From: r.members[0], To: r.members[1]}, message("a")
	m.Group = ""
	for pdu, want := range map[sds.PDU]traffic.Drop{m: traffic.Withheld, m.Notify(sds.Read, m.Sender, r.now): traffic.Pass} {
		whole, _ := wrap(dt.Addr(0), dt.Addr(1), pdu)
		r.delivered = nil
		if got := r.checker.check(r.now, &r.seen, submission{flow, whole}); got != want || (r.delivered == nil) != (want == traffic.Withheld) {
			t.Errorf("%T: %v, delivering %q", pdu, got, r.delivered)
		}
	}
}

func TestAHeldVoicePacketGoesBackOnceItsReachIsDecided(t *testing.T) {
	r := newRig(t)
	held := submission{traffic.Flow{From: &traffic.Member{Identity: dt.Voice(0)}, To: &traffic.Member{Identity: dt.Voice(1)}}, []byte("voice")}
	allowed := r.checker.check(r.now, &r.seen, held)
	r.withheld = true
	if refused := r.checker.check(r.now, &r.seen, held); allowed != traffic.Pass || refused != traffic.Withheld || !slices.Equal(r.delivered, []string{"again: voice"}) {
		t.Errorf("%v and then %v, delivering %q", allowed, refused, r.delivered)
	}
}

func TestAnnexA(t *testing.T) {
	newRig(t, func(_ []directory.User, g []directory.Group) { g[2].SDS = false }).send(message("a"), traffic.SDSDisabled, prevented)
	newRig(t, func(u []directory.User, g []directory.Group) { u[0].ReceiveOnly = append(u[0].ReceiveOnly, g[2].ID) }).
		send(message("a"), traffic.ReceiveOnly, prevented)

	r := newRig(t, func(_ []directory.User, g []directory.Group) { g[2].MaxSDSSize = 3 })
	r.send(message("abc"), traffic.Pass, "unit1: abc", "unit2: abc")
	r.send(message("abcd"), traffic.SDSTooLarge, prevented)

	forged, elsewhere := message("a"), message("a")
	forged.Sender, elsewhere.Group = dt.Data(1).ID, dt.EMS
	r.send(forged, traffic.FalseSender)
	r.send(elsewhere, traffic.WrongTarget, prevented)
}

func TestANotificationIsNoWayIntoAClosedGroup(t *testing.T) {
	notice := message("a").Notify(sds.Read, dt.Data(0).ID, time.Unix(1e9, 0))
	newRig(t, func(_ []directory.User, g []directory.Group) { g[2].SDS = false }).send(notice, traffic.SDSDisabled)
	newRig(t, func(u []directory.User, g []directory.Group) { u[0].ReceiveOnly = []mc.GroupID{g[2].ID} }).send(notice, traffic.ReceiveOnly)
}

func TestOnlyWhatEveryMemberMayHaveIsOpen(t *testing.T) {
	r := newRig(t)
	if r.send(message("a"), traffic.Pass, "unit1: a", "unit2: a"); !r.open {
		t.Error("a message for all is kept off the bearers")
	}
	r.verdict = Verdict{Dropped: []int{1}}
	if r.send(message("b"), traffic.Pass, "unit1: b"); r.open {
		t.Error("a message for some is open")
	}
	r.members = r.members[:2]
	if r.send(message("b"), traffic.Pass, "unit1: b"); r.open {
		t.Error("its repeat is open, now that the one who must not get it has left")
	}
	r.members = append(r.members, &traffic.Member{Identity: dt.Data(3), User: &directory.User{ID: "late"}})
	if r.send(message("a"), traffic.Pass, "unit1: a"); r.open {
		t.Error("a repeat is open to one whom the policy was not asked about")
	}
}

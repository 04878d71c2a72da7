// Package content checks short data beside the packet path: against annex A of
// TS 23.180, and then against the policy. What passes is handed back for distribution. So is any other
// one-to-one packet that had to wait for the policy to say whether its recipient may be reached.
package content

import (
	"context"
	"crypto/sha256"
	"hash/maphash"
	"math"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/sdk/mc"
)

// A sender's messages all go to one worker, so they stay in order and their repeats meet one memory.
const workers = 4

// Policy judges a message. It is called from several goroutines.
type Policy interface {
	// MayReach says whether a one-to-one packet may go. The packet path knows the answer afterwards.
	MayReach(traffic.Flow) bool
	Judge(f traffic.Flow, m *sds.Message, size int, recipients []*traffic.Member) Verdict
}

// Verdict is what the policy makes of a message.
type Verdict struct {
	Deny     bool
	Payloads []sds.Payload // if not nil, these replace the message's
	Dropped  []int         // ascending indexes of the recipients who must not get it
}

// Path is the packet path, as the checker uses it.
type Path interface {
	// Audience returns a new slice of those at the far end of a flow. For a group that includes the sender.
	Audience(traffic.Flow) []*traffic.Member
	Inject(traffic.Delivery)
	Retry(from netip.AddrPort, whole []byte)
	Dropped(reason traffic.Drop, peer netip.AddrPort)
}

// Checker implements distribution.Checker.
type Checker struct {
	path    Path
	policy  Policy
	gateway traffic.Gateway
	seed    maphash.Seed
	queues  [workers]*backlog
	seen    [workers]memory
}

// NewChecker returns a checker that is not running yet.
func NewChecker(path Path, policy Policy, gateway traffic.Gateway) *Checker {
	c := &Checker{path: path, policy: policy, gateway: gateway, seed: maphash.MakeSeed()}
	for i := range c.queues {
		c.queues[i] = newBacklog()
	}
	return c
}

// Submit queues a copy of the packet.
func (c *Checker) Submit(f traffic.Flow, whole []byte) traffic.Drop {
	if !c.queues[maphash.Comparable(c.seed, f.From.ID)%workers].push(f, whole) {
		return traffic.ContentBacklog
	}
	return traffic.Pass
}

// Run checks packets until ctx ends.
func (c *Checker) Run(ctx context.Context) {
	var running sync.WaitGroup
	for worker, queue := range c.queues {
		running.Go(func() {
			for ctx.Err() == nil {
				if !c.step(time.Now(), worker) {
					select {
					case <-ctx.Done():
					case <-queue.filled:
					}
				}
				runtime.Gosched() // or else a flood would keep the packet path from a processor for 10 ms at a time
			}
		})
	}
	running.Wait()
}

// Advance checks all that waits, on the caller's goroutine. It takes the place of Run where time is simulated.
func (c *Checker) Advance(now time.Time) {
	for worker := range c.queues {
		for more := true; more; {
			more = c.step(now, worker)
		}
	}
}

// step checks a worker's next packet, if there is one.
func (c *Checker) step(now time.Time, worker int) bool {
	s, ok := c.queues[worker].pop()
	if !ok {
		return false
	}
	if reason := c.check(now, &c.seen[worker], s); reason != traffic.Pass {
		c.path.Dropped(reason, s.flow.From.Addr)
	}
	return true
}

func (c *Checker) check(now time.Time, seen *memory, s submission) traffic.Drop {
	if s.flow.From.Service != mc.MCData {
		if !c.policy.MayReach(s.flow) {
			return traffic.Withheld
		}
		c.path.Retry(s.flow.From.Remote(), s.whole)
		return traffic.Pass
	}
	inner, _ := packet.Parse(s.whole) // the packet path has parsed it once already
	pdu, err := sds.Parse(inner.Payload)
	if err != nil {
		return traffic.MalformedControl
	}
	if pdu.From() != s.flow.From.ID {
		return traffic.FalseSender
	}
	recipients := c.recipients(s.flow)
	m, isMessage := pdu.(*sds.Message)
	if !isMessage { // no handset answers a notification, so it may go to anyone
		reason := maySend(s.flow)
		if reason == traffic.Pass {
			c.deliver(s.flow, s.whole, recipients, true)
		}
		return reason
	}

	if s.flow.To != nil && !c.policy.MayReach(s.flow) {
		return traffic.Withheld // in silence, as if nobody were there
	}
	reason, r := permitted(s.flow, m), ruling{}
	if reason == traffic.Pass {
		key := messageKey{inner.Dst.Addr(), sha256.Sum256(inner.Payload)}
		var repeat bool
		if r, repeat = seen.recall(now, key); !repeat {
			// A message that found nobody is judged again, for whoever has come by its next repeat.
			if r = c.rule(s.flow, m, inner, recipients); len(recipients) > 0 {
				seen.keep(now, key, r)
			}
		}
		if r.denied {
			reason = traffic.ContentDenied
		}
	}
	if reason != traffic.Pass {
		c.prevent(now, s.flow, m, inner)
		return reason
	}
	if r.amended != nil {
		s.whole = r.amended
	}
	// A repeat goes only to those whom the policy was asked about.
	allowed := slices.DeleteFunc(recipients, func(m *traffic.Member) bool {
		_, asked := slices.BinarySearch(r.allowed, m.ID)
		return !asked
	})
	c.deliver(s.flow, s.whole, allowed, r.dropped == 0 && len(allowed) == len(recipients))
	if s.flow.From.Extended {
		c.confirm(s.flow, m, len(recipients)-r.dropped)
	}
	return traffic.Pass
}

// confirm tells the sender that a message has been taken, and how many may confirm its delivery.
func (c *Checker) confirm(f traffic.Flow, m *sds.Message, recipients int) {
	receipt := feedback.Message{Type: feedback.Receipt, ID: m.ID}
	if m.Disposition&sds.WantDelivery != 0 {
		receipt.Recipients = uint16(min(max(recipients, 0), math.MaxUint16))
	}
	c.deliver(f, receipt.Packet(f.From.Addr.Addr()), []*traffic.Member{f.From}, false)
}

// permitted applies the group's configuration (table A.4-1).
func permitted(f traffic.Flow, m *sds.Message) traffic.Drop {
	if f.Group == nil {
		if m.Group != "" || m.Recipient != "" && m.Recipient != f.To.ID {
			return traffic.WrongTarget
		}
		return traffic.Pass
	}
	switch g, refusal := f.Group, maySend(f); {
	case m.Recipient != "" || m.Group != "" && m.Group != g.ID:
		return traffic.WrongTarget
	case refusal != traffic.Pass:
		return refusal
	case g.MaxSDSSize > 0 && uint(m.Size()) > g.MaxSDSSize:
		return traffic.SDSTooLarge
	}
	return traffic.Pass
}

// maySend is the part that holds for notifications too, whose IDs could carry any data.
func maySend(f traffic.Flow) traffic.Drop {
	switch g := f.Group; {
	case g == nil:
	case !g.SDS:
		return traffic.SDSDisabled
	case slices.Contains(f.From.User.ReceiveOnly, g.ID):
		return traffic.ReceiveOnly
	}
	return traffic.Pass
}

func (c *Checker) recipients(f traffic.Flow) []*traffic.Member {
	return slices.DeleteFunc(c.path.Audience(f), func(m *traffic.Member) bool {
		return f.Group != nil && m.ID == f.From.ID
	})
}

// rule asks the policy. An amendment that cannot be written refuses the message: the original must not go instead.
func (c *Checker) rule(f traffic.Flow, m *sds.Message, inner packet.Packet, recipients []*traffic.Member) (r ruling) {
	v := c.policy.Judge(f, m, len(inner.Payload), recipients)
	if v.Deny || len(v.Dropped) > 0 && len(v.Dropped) == len(recipients) || v.Payloads != nil && m.Protected != nil {
		return ruling{denied: true}
	}
	if v.Payloads != nil {
		amended, err := *m, error(nil)
		amended.Payloads = v.Payloads
		if r.amended, err = wrap(inner.Src, inner.Dst, &amended); err != nil {
			return ruling{denied: true}
		}
	}
	for i, recipient := range recipients {
		if _, dropped := slices.BinarySearch(v.Dropped, i); !dropped {
			r.allowed = append(r.allowed, recipient.ID)
		}
	}
	slices.Sort(r.allowed)
	r.dropped = len(v.Dropped)
	return r
}

// prevent tells the sender of a refusal. Each repeat earns a notice, since notices get lost too.
func (c *Checker) prevent(now time.Time, f traffic.Flow, m *sds.Message, inner packet.Packet) {
	sender, source := f.From.Addr.Addr(), inner.Dst.Addr()
	if f.Group != nil {
		source = c.gateway.Address(sender)
	}
	notice := m.Notify(sds.Prevented, c.gateway.ID, now)
	if whole, err := wrap(netip.AddrPortFrom(source, monp.Port), netip.AddrPortFrom(sender, monp.Port), notice); err == nil {
		c.deliver(f, whole, []*traffic.Member{f.From}, false)
	}
}

// deliver hands a packet back. One that is not open stays off the bearers, which anyone can hear.
func (c *Checker) deliver(f traffic.Flow, whole []byte, to []*traffic.Member, open bool) {
	d := traffic.Delivery{Packet: whole, Class: f.From.Class, To: to}
	if open {
		d.Open = f
	}
	c.path.Inject(d)
}

func wrap(src, dst netip.AddrPort, pdu sds.PDU) ([]byte, error) {
	payload, err := pdu.AppendBinary(nil)
	if err != nil {
		return nil, err
	}
	return packet.Packet{Src: src, Dst: dst, Payload: payload}.AppendBinary(nil)
}

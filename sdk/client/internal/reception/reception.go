// Package reception follows a handset's reception of broadcast bearers (TS 24.379 14.3). Each is:
//
//	announced            a Map or a keep-alive
//	----------> unheard -----------------------> listening
//	               ^                                 |
//	               '------------ silence ------------'
//
// The gateway is told of each step, and sends by unicast unless the handset is listening.
// A Machine is given the time, and is not safe for concurrent use.
package reception

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/mcmc"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/internal/wire/usage"
	"example.com/iopsgw/sdk/client/internal/timer"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxBearers = 64

	// A bearer is lost when three Map or keep-alive messages in a row are missed.
	busySilence = mcmc.MapInterval * 7 / 2
	idleSilence = mcmc.KeepAliveInterval * 7 / 2
	// holdDown is how long a lost bearer must be heard again, so that the edge of coverage is served by unicast.
	holdDown = 5 * time.Second
	// ackInterval is the least time between two acknowledgements of a group's Map, which is repeated.
	ackInterval = 2 * time.Second
)

// ErrTooMany refuses an announcement.
var ErrTooMany = errors.New("more than 64 bearers are announced")

// Why the handset has stopped listening.
var (
	ErrSilent    = errors.New("the bearer is no longer heard")
	ErrCancelled = errors.New("the bearer is cancelled")
)

// Change is a bearer's step into listening, or with a cause out of it.
type Change struct {
	TMGI  tmgi.TMGI
	Cause error
}

// Report is a listening status that the gateway has yet to acknowledge.
type Report struct {
	tmgi      tmgi.TMGI
	listening bool
	session   mc.GroupID
	heard     time.Time // when a lost bearer last was
}

// At returns the report as it is to be sent now.
func (r *Report) At(now time.Time) usage.Report {
	report := usage.Report{Listening: r.listening, TMGIs: []tmgi.TMGI{r.tmgi}, Session: r.session}
	if !r.heard.IsZero() {
		report.Missed = max(now.Sub(r.heard), time.Millisecond)
	}
	return report
}

type bearer struct {
	tmgi      tmgi.TMGI
	address   netip.AddrPort
	listening bool
	lost      bool      // ever
	since     time.Time // when the present run of reception began
	heard     time.Time
	silence   timer.Timer
	acked     map[mc.GroupID]time.Time // of the handset's own groups
}

// Machine is all of a handset's bearers. Set Changed before use.
type Machine struct {
	Changed func(now time.Time, c Change)

	bearers []*bearer
	reports []*Report // the latest for each TMGI, oldest first
}

// Addresses returns where the handset should listen.
func (m *Machine) Addresses() (all []netip.AddrPort) {
	for _, b := range m.bearers {
		all = append(all, b.address)
	}
	return all
}

// Announce takes an announcement or a cancellation. An announcement is always answered
// with a report, since the gateway may believe something else, or keep the bearer silent until asked.
func (m *Machine) Announce(now time.Time, a usage.Announcement) error {
	var same *bearer
	m.bearers = slices.DeleteFunc(m.bearers, func(b *bearer) bool {
		if b.tmgi == a.TMGI && b.address == a.Address {
			same = b
		} else if b.tmgi == a.TMGI || b.address == a.Address {
			m.lose(now, b, ErrCancelled)
			return true
		}
		return false
	})
	switch {
	case a.Cancels():
	case same != nil && same.listening:
		m.report(&Report{tmgi: a.TMGI, listening: true})
	case same == nil && len(m.bearers) == maxBearers:
		return ErrTooMany
	default:
		if same == nil {
			m.bearers = append(m.bearers, &bearer{tmgi: a.TMGI, address: a.Address, acked: map[mc.GroupID]time.Time{}})
		}
		if !slices.ContainsFunc(m.reports, func(r *Report) bool { return r.tmgi == a.TMGI }) { // which may ask for what was missed
			m.report(&Report{tmgi: a.TMGI})
		}
	}
	return nil
}

func (m *Machine) at(address netip.AddrPort) *bearer {
	if i := slices.IndexFunc(m.bearers, func(b *bearer) bool { return b.address == address }); i >= 0 {
		return m.bearers[i]
	}
	return nil
}

// Packet notes a group's packet on the bearer at an address. It does not name its bearer, so it starts no listening.
func (m *Machine) Packet(now time.Time, address netip.AddrPort) {
	if b := m.at(address); b != nil && b.silence.Running() {
		b.heard = now
		b.silence.Start(now, busySilence)
	}
}

// Control takes a message on the bearer at an address. Member says whether its group is one of the user's.
func (m *Machine) Control(now time.Time, address netip.AddrPort, message mcmc.Message, member bool) {
	b := m.at(address)
	if b == nil || !message.TMGI.IsZero() && message.TMGI != b.tmgi {
		return
	}
	if !b.silence.Running() {
		b.since = now
	}
	silence := idleSilence
	if message.Type == mcmc.Map {
		silence = busySilence
	}
	b.heard = now
	b.silence.Start(now, silence)

	if !b.listening && (!b.lost || now.Sub(b.since) >= holdDown) {
		b.listening = true
		m.report(&Report{tmgi: b.tmgi, listening: true})
		m.Changed(now, Change{TMGI: b.tmgi})
	}
	if b.listening && member && message.AckRequired && now.Sub(b.acked[message.Group]) >= ackInterval {
		b.acked[message.Group] = now
		m.report(&Report{tmgi: b.tmgi, listening: true, session: message.Group})
	}
}

// Next returns when Tick is next due, or the zero time.
func (m *Machine) Next() (next time.Time) {
	for _, b := range m.bearers {
		next = due.Earliest(next, b.silence.At())
	}
	return next
}

// Tick gives up the bearers that have fallen silent.
func (m *Machine) Tick(now time.Time) {
	for _, b := range m.bearers {
		if b.silence.Fired(now) {
			m.lose(now, b, ErrSilent)
		}
	}
}

func (m *Machine) lose(now time.Time, b *bearer, cause error) {
	if b.listening {
		b.listening, b.lost = false, true
		m.report(&Report{tmgi: b.tmgi, heard: b.heard})
		m.Changed(now, Change{b.tmgi, cause})
	}
}

// report queues r in place of any for its TMGI. Beyond one for each bearer and each predecessor, the oldest goes.
func (m *Machine) report(r *Report) {
	m.reports = append(slices.DeleteFunc(m.reports, func(old *Report) bool { return old.tmgi == r.tmgi }), r)
	m.reports = m.reports[max(0, len(m.reports)-2*maxBearers):]
}

// Pending returns the report to send next, or nil.
func (m *Machine) Pending() *Report {
	if len(m.reports) == 0 {
		return nil
	}
	return m.reports[0]
}

// Acknowledged says that the gateway has a report.
func (m *Machine) Acknowledged(r *Report) {
	m.reports = slices.DeleteFunc(m.reports, func(other *Report) bool { return other == r })
}

// Package natbind shows the gateway where a handset behind a NAT is, and keeps that NAT open.
// A Machine is given the time, and is not safe for concurrent use.
package natbind

import (
	"time"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/sdk/client/internal/linkcheck"
	"example.com/iopsgw/sdk/client/internal/timer"
)

// idleInterval is the time between keep-alives while no packets flow. It bounds how long
// a NAT that has forgotten the handset keeps a new call from it. While they flow, the pace is linkcheck's.
const idleInterval = 2 * time.Second

// directInterval is the time between Binds with no NAT on the way. They only mend a gateway that has forgotten the handset.
const directInterval = 20 * time.Second

// Machine does nothing until Start.
type Machine struct {
	prover  *feedback.Prover
	counter uint64
	nonce   feedback.Nonce

	running, bound bool
	direct         bool
	challenged     bool // and has not answered yet
	check          linkcheck.Machine
	idle           timer.Timer
}

// New returns the machine for a key.
func New(key feedback.Key) *Machine { return &Machine{prover: feedback.NewProver(key)} }

// Start has a Bind sent at once, and keep-alives after it.
// A handset is direct if it is on the gateway's own machine, and so has an alias but no NAT.
func (m *Machine) Start(now time.Time, direct bool) {
	m.running, m.direct = true, direct
	m.check.Stop()
	m.check.Use(now)
}

// Stop ends the Binds, and forgets what was known of the link.
func (m *Machine) Stop() { *m = Machine{prover: m.prover, counter: m.counter} }

// Traffic notes that a packet was sent or received, so that a NAT which moves the handset is noticed soon.
func (m *Machine) Traffic(now time.Time) {
	if m.running && !m.direct {
		m.check.Use(now)
	}
}

// Waiting reports whether the gateway cannot yet know where the handset is, but soon should.
func (m *Machine) Waiting() bool { return m.running && !m.bound && !m.Silent() }

// Silent reports whether the gateway has failed to answer.
func (m *Machine) Silent() bool { return m.check.Status().Silent }

// Challenged takes a Challenge. It reports whether that means that the NAT has moved the handset.
func (m *Machine) Challenged(nonce feedback.Nonce) (moved bool) {
	if m.running {
		moved, m.bound, m.nonce, m.challenged = m.bound, false, nonce, true
	}
	return moved
}

// Bound takes the gateway's word that it knows where the handset is.
func (m *Machine) Bound() {
	m.bound = m.running
	m.check.Answered("")
}

// Next returns when Tick is next due, or the zero time.
func (m *Machine) Next() time.Time { return due.Earliest(m.check.Next(), m.idle.At()) }

// Tick returns the Bind to send, if one is due. Call it after Challenged too.
func (m *Machine) Tick(now time.Time) (bind feedback.Message, due bool) {
	if m.idle.Fired(now) || m.challenged {
		m.check.Use(now)
	}
	if !m.check.Tick(now) && !m.challenged {
		return bind, false
	}
	m.counter++
	m.challenged = false
	if m.direct {
		m.idle.Start(now, directInterval)
	} else {
		m.idle.Start(now, idleInterval)
	}
	bind = feedback.Message{Type: feedback.Bind, Counter: m.counter, Nonce: m.nonce}
	bind.Proof = m.prover.Prove(bind)
	return bind, true
}

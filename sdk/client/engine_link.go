package client

import (
	"fmt"
	"time"

	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/client/internal/linkcheck"
	"example.com/iopsgw/sdk/mc"
)

// useLink has the link checked, if there is one.
func (e *engine) useLink(now time.Time) {
	if e.services[mc.MCPTT] != nil {
		e.link.Use(now)
	}
}

// checkLink sends at once the check that would follow what the user last sent.
func (e *engine) checkLink(now time.Time) {
	e.link.Hurry(now)
	e.tickLink(now)
}

func (e *engine) tickLink(now time.Time) {
	if e.link.Tick(now) {
		e.post(feedback.Message{Type: feedback.Check}.Packet(e.inner))
	}
	e.tickNAT(now)
	e.settleLink(now)
}

// receiveLink takes a feedback packet. The first release's gateway sends a check back as it is, which also shows that it is there.
func (e *engine) receiveLink(now time.Time, p packet.Packet) {
	switch m, err := feedback.Parse(p.Payload); {
	case err != nil:
		e.stats.Malformed++
	case m.Type == feedback.Receipt:
		e.data.Taken(m.ID, int(m.Recipients))
		e.settleMessages(now)
	case m.Type == feedback.Challenge:
		e.rebound = e.nat.Challenged(m.Nonce) || e.rebound
		e.tickNAT(now)
	case m.Type == feedback.Bound:
		e.nat.Bound()
		e.tickNAT(now)
		e.settleLink(now)
	default:
		e.link.Answered(m.Reason)
		e.settleLink(now)
	}
}

func (e *engine) settleLink(now time.Time) {
	status := e.link.Status()
	if e.nat.Silent() {
		status = linkcheck.Status{Silent: true}
	}
	if status == e.linkShown {
		return
	}
	e.linkShown, e.refresh = status, true // the gateway may have forgotten the user, or be back
	change := LinkChanged{Stamp: Stamp{now}}
	if status.Silent {
		change.Problem = ErrNoAnswer
	} else if status.Dropped != "" {
		change.Problem = fmt.Errorf("%w: %.64q", ErrDropped, status.Dropped)
	}
	e.emit(change)
	e.data.Reroute(now)
	e.settleMessages(now)
}

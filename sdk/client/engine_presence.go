package client

import (
	"cmp"
	"errors"
	"net/netip"
	"time"

	"example.com/iopsgw/sdk/client/internal/linkcheck"
	"example.com/iopsgw/sdk/mc"
)

const notTold = "this user is no longer in the group, and will not be told of its end"

// peer is a user under a service.
type peer struct {
	service mc.Service
	id      mc.ServiceID
}

// source is where a peer's last packet came from.
type source struct {
	address netip.Addr
	at      time.Time
	refused bool // the gateway has refused a subscription since
}

// signal handles what the signalling has learnt, and passes it on to the application.
func (e *engine) signal(event Event) {
	e.emit(event)
	now := event.Time()
	switch event := event.(type) {
	case Discovered:
		e.services[event.Service] = &event
		e.followDiscovery(now, &event)
		if event.Service == mc.MCData {
			e.lookUpAwaited()
		} else {
			e.voiceDiscovered(now, &event)
		}
	case Lost:
		if e.services[event.Service] = nil; event.Service == mc.MCPTT {
			e.voiceLost(now, event.Cause)
		}
		if cmp.Or(e.services[:]...) == nil {
			e.nat.Stop()
			e.held = nil
		}
	case Presence:
		who := peer{event.Service, event.User}
		if e.presence[who] = event; event.Status != Withheld {
			e.heard.Put(who, source{})
		}
		if p := e.private(event.User); p != nil && event.Service == mc.MCPTT {
			p.locate(now)
		}
	}
	e.data.Reroute(now)
	e.settleMessages(now)
}

func (e *engine) voiceDiscovered(now time.Time, d *Discovered) {
	e.emergencies.SetUnrecorded(now, !d.Confirms)
	for v := range e.emergencies.Open {
		if d.Refused[v.Group] != "" && v.User != e.cfg.MCPTTID {
			e.emergencies.End(v.Key, "", notTold)
		}
	}
	e.settleEmergencies(now)
	e.callForEmergencies(now)
	if e.link.Status() != (linkcheck.Status{}) {
		e.link.Use(now)
	}
}

func (e *engine) voiceLost(now time.Time, cause error) {
	if e.link.Stop(); errors.Is(cause, ErrNotAuthorised) {
		e.endCalls(now, NotAllowed)
		e.emergencies.RefuseOwn(cause.Error())
		e.settleEmergencies(now)
	}
}

// refused handles the gateway's refusal to say where a user is.
func (e *engine) refused(now time.Time, who peer) {
	if last, ok := e.heard.Get(who); ok {
		last.refused = true
		e.heard.Put(who, last)
	}
	if who.service == mc.MCData {
		e.data.Reroute(now)
		e.data.Abandon(who.id)
		e.settleMessages(now)
	} else if p := e.private(who.id); p != nil {
		p.locate(now)
	}
}

// hear notes the source of a packet that names its sender, which the gateway has checked.
// It lets the user reply to somebody who withholds their address.
func (e *engine) hear(now time.Time, who peer, from netip.Addr) {
	e.heard.Put(who, source{address: from, at: now})
}

// addressOf returns a peer's address by the latest news, or the zero address.
func (e *engine) addressOf(now time.Time, who peer) netip.Addr {
	last, _ := e.heard.Get(who)
	told, age := e.presence[who], now.Sub(last.at)
	if age < heardFor || age < heardForIfWithheld && (last.refused || told.Status == Withheld) {
		return last.address
	}
	return told.Address
}

// lookUp subscribes to a peer of whom the gateway has said nothing yet, and reports whether it did.
func (e *engine) lookUp(who peer) bool {
	_, told := e.presence[who]
	if !told {
		e.lookups = append(e.lookups, who)
	}
	return !told
}

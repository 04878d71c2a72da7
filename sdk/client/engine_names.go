package client

import (
	"cmp"
	"slices"
	"time"

	"example.com/iopsgw/sdk/mc"
)

const (
	maxNames = 4096
	// nameFor is how long a name is trusted for something new. After that the gateway is asked again, since the roster may have changed.
	nameFor = 2 * time.Minute
)

// meaning is the ID in one service that another name of a user stands for.
type meaning struct {
	id mc.ServiceID
	at time.Time
}

// named returns a target under its ID in a service, if the gateway has said that.
func (e *engine) named(service mc.Service, to Target) Target {
	if m, _ := e.names.Get(peer{service, to.User}); m.id != "" {
		to.User = m.id
	}
	return to
}

// namedAnew is named for the start of a call, an emergency or a message. A name holds for as long as its call or emergency does.
func (e *engine) namedAnew(now time.Time, service mc.Service, to Target) Target {
	who := peer{service, to.User}
	if m, _ := e.names.Get(who); m.id != "" && now.Sub(m.at) > nameFor {
		if _, noCall := e.ongoing(to); service == mc.MCData || noCall != nil && e.raisers(User(m.id)) == nil {
			e.names.Put(who, meaning{})
		}
	}
	return e.named(service, to)
}

// learnName takes the gateway's word that a name stands for an ID. Whatever waits on the name goes on under the ID.
func (e *engine) learnName(now time.Time, name peer, id mc.ServiceID) {
	if id == e.cfg.serviceID(name.service) {
		e.refused(now, name)
		return
	}
	if name.service == mc.MCPTT {
		e.moveEmergency(now, User(name.id), User(id))
	}
	dialling := e.private(name.id)
	e.names.Put(name, meaning{id, now})
	if name.service == mc.MCData {
		e.data.Reroute(now)
		e.settleMessages(now)
		e.lookUpAwaited()
		return
	}
	if dialling != nil && dialling.dial != nil {
		dialling.redial(now, User(id))
	}
	e.callForEmergencies(now)
}

func (e *engine) moveEmergency(now time.Time, from, to Target) {
	if !e.hasRaised(from, e.cfg.MCPTTID) {
		return
	}
	if i := slices.IndexFunc(e.emergencyCalls, emergencyCall{to: from}.sameTarget); i >= 0 {
		opts := e.emergencyCalls[i].opts
		e.forgetEmergencyCall(to)
		e.emergencyCalls = append(e.emergencyCalls, emergencyCall{to, opts})
	}
	e.emergencies.Move(now, e.emergencyKey(from, e.cfg.MCPTTID), e.emergencyKey(to, e.cfg.MCPTTID))
	e.settleEmergencies(now)
}

// redial hands a call that has sent nothing yet to the leg of the peer's right ID, which may be in a call already.
func (p *privateLeg) redial(now time.Time, to Target) {
	e, opts := p.e, p.dial.opts
	e.privates = slices.DeleteFunc(e.privates, func(other *privateLeg) bool { return other == p })
	opts.Listen = p.wants == listen
	err := e.control(to).call(now, opts)
	if err == nil && p.wants == talk {
		err = e.press(now, to)
	}
	if p.handedTo = e.leg(to); err != nil || p.handedTo == nil {
		p.end(now, cmp.Or(endReasonOf(err), Unreachable))
	}
}

package core

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"example.com/iopsgw/gateway/internal/core/link"
	"example.com/iopsgw/gateway/internal/core/n5"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/gateway/internal/core/rx"
	"example.com/iopsgw/gateway/internal/core/session"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/sdk/mc"
)

const (
	qosWorkers = 32
	// auditWatchdogs is the interval, in watchdog periods, at which one Rx session is sent
	// again through a relay. Rx has no heartbeat, so nothing else shows a restart behind one.
	auditWatchdogs = 5
)

type sessions = reconcile.Table[mc.UserID, Flow, struct{}]

type qosBackEnd interface {
	session.Policy
	IsOpen5GS() bool
}

type qos struct {
	*sessions
	config QoSConfig
	policy qosBackEnd
}

// NewQoS starts the back end of a config that has passed Check. It does not wait for the core.
// With a store, it ends the sessions that an earlier run left there.
func NewQoS(c QoSConfig, s *store.Store, log *slog.Logger) (QoS, error) {
	opts := reconcile.Options[mc.UserID, struct{}]{
		Interface: string(c.Mode), Peer: c.N5.URL, Limit: MaxUsers, Workers: qosWorkers, Log: log,
		Describe: func(user mc.UserID, _ string) slog.Attr { return slog.String("user", string(user)) },
	}
	timeout := c.N5.Timeout
	if c.Mode == Rx {
		opts.Peer, opts.Audit, timeout = c.Rx.Peer, auditWatchdogs*c.Rx.Watchdog, c.Rx.Timeout
	}
	table := reconcile.New[mc.UserID, Flow](opts)
	policy, err := c.policy(s, table)
	if err != nil {
		return nil, err
	}
	tracker := session.NewTracker(policy, session.TrackerOptions{Interface: string(c.Mode), Limit: MaxUsers, Timeout: timeout, Store: s, Log: log})
	table.Start(tracker, tracker.NewSession)
	return qos{table, c, policy}, nil
}

func (c QoSConfig) policy(s *store.Store, reports reconcile.Reports) (qosBackEnd, error) {
	switch c.Mode {
	case Rx:
		return rx.New(c.Rx, link.NextEpoch(s, string(Rx), time.Now()), c.Profile, reports), nil
	case N5:
		return n5.New(c.N5, c.Profile, reports)
	default:
		return nil, fmt.Errorf("qos.mode: unknown mode %.40q", c.Mode)
	}
}

func (q qos) Set(user mc.UserID, flow Flow) error {
	if flow.UE = flow.UE.Unmap().WithZone(""); !flow.UE.IsValid() {
		return errors.New("the flow has no UE address")
	}
	return q.sessions.Set(user, flow, flow.Class)
}

func (q qos) Session(user mc.UserID) (granted bool, problem string) { return q.State(user) }

func (q qos) IsOpen5GS() bool { return q.policy.IsOpen5GS() }

func (q qos) Warnings() (all []string) {
	if s := q.Status(); s.Problem != "" {
		all = append(all, fmt.Sprintf("not every user has the QoS that was asked for (%d of %d sessions are granted): %s", s.Held, s.Wanted, s.Problem))
	}
	switch c := q.config; {
	case !q.IsOpen5GS() || c.Priority.Routine == c.Priority.Emergency:
	case c.Mode == Rx:
		all = append(all, "the PCRF looks like Open5GS, which ignores the priority on Rx, so an emergency gets no better bearer: "+
			"to accept that, set all of qos.priority to 0")
	case c.N5.QoSReferences == n5.References{}:
		all = append(all, "the PCF is Open5GS, which by default ignores the priority, so an emergency gets no better bearer: "+
			"set qos.n5.qos_references")
	}
	return all
}

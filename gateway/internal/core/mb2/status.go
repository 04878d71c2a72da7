package mb2

import (
	"context"
	"errors"
	"fmt"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/diameter"
)

// Open implements reconcile.Link. The link counts as up once the BM-SC itself answers.
func (n *Network) Open(ctx context.Context) error {
	if err := n.Diameter.Open(ctx); err != nil {
		return err
	}
	return n.heartbeat(ctx)
}

// Watch implements reconcile.Link. Diameter's own watchdog reaches only as far
// as a relay, so the BM-SC gets heartbeats too (TS 23.007 29).
func (n *Network) Watch(ctx context.Context) error {
	for {
		interval, cancel := context.WithTimeout(ctx, n.timing.Watchdog)
		err := n.Diameter.Watch(interval)
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) {
			return err
		}
		if err := n.heartbeat(ctx); err != nil {
			return err
		}
	}
}

func (n *Network) heartbeat(ctx context.Context) error {
	ctx, cancel := reconcile.WithTimeout(ctx, n.timing.Timeout)
	defer cancel()
	// The feature is optional. A BM-SC that refuses a heartbeat has still shown that it is there.
	if answer, err := n.act(ctx, nil); answer == nil {
		return fmt.Errorf("heartbeat: %w", err)
	}
	return nil
}

// notified answers a GNR.
func (n *Network) notified(conn *diameter.Conn, m *diameter.Message) {
	if m.Command != diameter.GCSNotification {
		conn.Answer(m, diameter.CommandUnsupported)
		return
	}
	n.Observe(m, diameter.RestartCounter)
	expiry, _ := diameter.TMGIExpiry.Get(m.Group)
	for _, id := range diameter.TMGI.All(expiry) {
		n.reports.Lost(id.String(), "the TMGI expired")
	}
	for _, event := range diameter.BearerEventNotification.All(m.Group) {
		id, mask := diameter.TMGI.Need(event), diameter.BearerEvent.Need(event)
		if mask&^diameter.EventActivated != 0 {
			n.reports.Lost(id.String(), "the BM-SC reports: "+diameter.BearerEvents.Describe(mask))
		}
	}
	conn.Answer(m, diameter.Success, diameter.AuthApplicationID.Of(uint32(diameter.MB2C)),
		diameter.AuthSessionState.Of(diameter.NoStateMaintained), diameter.RestartCounter.Of(n.Epoch()))
}

package gateway

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/hostnet"
	"example.com/iopsgw/gateway/internal/spare"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

// pair is the gateway's side of two machines. Without spare.machines it holds nil, and does nothing.
type pair struct{ *spare.Pair }

// openPair adds the settings to the parts in o.
func openPair(c *config.Config, events *journal.Journal, o spare.Options) pair {
	if len(c.Spare.Machines) == 0 {
		return pair{}
	}
	o.Machines, o.Shared, o.Addresses = c.Spare.Machines, c.SIP.Listen.Addr(), hostnet.Addresses
	o.Port, o.Token, o.Certificate = c.Admin.Listen.Port(), string(c.Admin.Token), c.Admin.Certificate
	o.Audit = auditBars(events, o.Logger)
	p := pair{spare.New(o)}
	p.setConfig(c)
	return p
}

func auditBars(events *journal.Journal, log *slog.Logger) func(mc.UserID, bool, netip.Addr) {
	return func(user mc.UserID, barred bool, from netip.Addr) {
		e := api.Event{Time: time.Now(), Kind: api.ActionDone, Action: "unbar", User: user, Actor: "the other machine", Address: from}
		if barred {
			e.Action = "bar"
		}
		events.Add(e)
		if err := events.Audit.Flush(); err != nil {
			log.Error("the audit log cannot be written", "reason", err)
		}
	}
}

// setConfig gives the pair a fingerprint of the config's files, whatever their names. It is too short to test guesses at a password with.
func (p pair) setConfig(c *config.Config) {
	if p.Pair == nil {
		return
	}
	var sums [][]byte
	for _, file := range c.Files() {
		sum := sha256.Sum256(file.Content)
		sums = append(sums, sum[:])
	}
	slices.SortFunc(sums, bytes.Compare)
	sum := sha256.Sum256(slices.Concat(sums...))
	p.SetConfig(hex.EncodeToString(sum[:3]))
}

func (p pair) warnings() []string {
	if p.Pair == nil {
		return nil
	}
	return p.Warnings()
}

// start returns what the lifecycle must run: the pair, and the parts that speak for the site to others, which wait until this machine is active.
func (p pair) start(whenActive ...func(context.Context)) []func(context.Context) {
	if p.Pair == nil {
		return whenActive
	}
	p.Start()
	parts := []func(context.Context){p.Run}
	for _, part := range whenActive {
		parts = append(parts, p.OnceActive(part))
	}
	return parts
}

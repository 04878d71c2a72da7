package spare

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"net/url"
	"time"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

const maxStateSize = 256 << 20

// peer is what is known of the other machine.
type peer struct {
	active bool
	config string
	heard  time.Time // its last answer, or the start
	agreed time.Time // when exactly one machine was last active
	err    error     // of the last call
}

func (p *Pair) follow(ctx context.Context) {
	clients := map[netip.Addr]*api.Client{}
	for _, m := range p.o.Machines {
		clients[m] = api.NewClient(api.Origin(netip.AddrPortFrom(m, p.o.Port), p.o.Certificate != nil), p.o.Token, trustOnly(p.o.Certificate))
	}
	var after, logged string
	for ok := true; ok; ok = sleep(ctx, followInterval) {
		p.bars.refresh()
		p.mu.Lock()
		other, problem := p.other, p.problem(time.Now())
		p.mu.Unlock()
		if problem != "" && logged == "" {
			p.o.Logger.Warn("the pair of machines has a problem", "reason", problem)
		} else if problem == "" && logged != "" {
			p.o.Logger.Info("the pair of machines is in order again")
		}
		if logged = problem; !other.IsValid() {
			continue
		}
		s, err := fetch(ctx, clients[other], after)
		if err == nil {
			p.merge(s, other)
			after = s.Cursor
		}
		p.note(time.Now(), s, err)
	}
}

// trustOnly accepts the certificate that this machine has too, whatever its names and dates: the clock may be wrong.
func trustOnly(own *tls.Certificate) *tls.Config {
	return &tls.Config{InsecureSkipVerify: true, VerifyConnection: func(c tls.ConnectionState) error {
		if !bytes.Equal(c.PeerCertificates[0].Raw, own.Certificate[0]) {
			return errors.New("its certificate is not this machine's admin.tls.cert")
		}
		return nil
	}}
}

func fetch(ctx context.Context, c *api.Client, after string) (s State, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	answer, err := c.Open(ctx, "GET", "/spare?after="+url.QueryEscape(after), nil)
	if err != nil {
		return s, err
	}
	defer answer.Close()
	text, err := io.ReadAll(io.LimitReader(answer, maxStateSize))
	if err == nil {
		err = json.Unmarshal(text, &s)
	}
	if err != nil {
		return s, fmt.Errorf("its answer cannot be read: %w", err)
	} else if s.Version != stateVersion {
		return s, fmt.Errorf("it answers in format %d, and this release reads %d", s.Version, stateVersion)
	}
	return s, nil
}

func (p *Pair) merge(s State, from netip.Addr) {
	p.o.Site.MergeEmergencies(s.Emergencies)
	p.keep(s.Handsets)
	p.bars.merge(s.Bars, func(user mc.UserID, barred bool) { p.o.Audit(user, barred, from) })
}

// note takes the outcome of a call.
func (p *Pair) note(now time.Time, s State, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.peer.err = err; err != nil {
		p.peer.agreed = now
		return
	}
	if p.active && p.peer.active && !s.Active { // both were active, and its handsets are this machine's now
		p.remindSoon()
	}
	if p.peer.active, p.peer.config, p.peer.heard = s.Active, s.Config, now; s.Active != p.active {
		p.peer.agreed = now
	}
}

// problem returns the worst that is wrong, or "". Call it with the lock held.
func (p *Pair) problem(now time.Time) string {
	silent, clash := now.Sub(p.peer.heard) > patience, now.Sub(p.peer.agreed) > patience
	switch {
	case !p.other.IsValid():
		return fmt.Sprintf("nothing is copied from the other machine: this machine must have exactly one of the addresses in spare.machines, %v", p.o.Machines)
	case silent && p.peer.err != nil:
		return fmt.Sprintf("the other machine, %v, is not followed, so bars and emergencies may differ there: %v", p.other, p.peer.err)
	case silent:
		return fmt.Sprintf("the other machine, %v, is not followed, so bars and emergencies may differ there: it does not answer", p.other)
	case clash && p.active:
		return fmt.Sprintf("both machines have the address %v: check that keepalived on each hears the other", p.o.Shared)
	case clash:
		return fmt.Sprintf("neither machine has the address %v: check keepalived", p.o.Shared)
	case p.peer.config != "" && p.peer.config != p.config:
		return fmt.Sprintf("the other machine, %v, has a different config or roster: copy the files, and reload", p.other)
	}
	return ""
}

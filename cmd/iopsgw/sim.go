package main

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"strings"
	"time"

	"example.com/iopsgw/internal/coresim"
	"example.com/iopsgw/internal/wire/tmgi"
)

type simCmd struct {
	Core simCoreCmd `cmd:"" help:"Simulate the parts of an LTE or 5G core that the gateway uses: BM-SC, PCRF, MB-SMF, MBSF and PCF."`
}

type simCoreCmd struct {
	Diameter      netip.AddrPort  `default:"127.0.0.1:3868" help:"Where the BM-SC and PCRF listen (TCP)."`
	SBI           netip.AddrPort  `default:"127.0.0.1:7777" help:"Where the MB-SMF, MBSF and PCF listen (HTTP/2)."`
	Profile       coresim.Profile `default:"standard" help:"Imitate a real core: open5gs (PCRF and PCF) or 5g-mag (MB-SMF)."`
	Realm         string          `default:"iops.example" help:"Diameter realm. The node is coresim.REALM."`
	Interface     string          `default:"lo" help:"Network interface to broadcast on."`
	TTL           uint8           `default:"1" help:"TTL of broadcast packets."`
	PLMN          tmgi.PLMN       `default:"00101" help:"MCC and MNC of allocated TMGIs."`
	MulticastPort uint16          `default:"5080" help:"UDP port of the bearers that are fed by IP multicast, not by a tunnel."`
	Lifetime      time.Duration   `default:"1h" help:"How long a TMGI lasts without a refresh."`
}

func (*simCoreCmd) Help() string {
	return "Commands are read from standard input, one a line:\n\n  " + strings.ReplaceAll(coresim.Help, "\n", "\n  ")
}

func (c *simCoreCmd) Run(ctx context.Context) error {
	log := slog.New(slog.NewTextHandler(os.Stderr, nil))
	sim, err := coresim.Start(coresim.Options{
		Diameter: c.Diameter, SBI: c.SBI, Profile: c.Profile, Realm: c.Realm, Interface: c.Interface,
		TTL: int(c.TTL), PLMN: c.PLMN, Lifetime: c.Lifetime, MulticastPort: c.MulticastPort, Log: log,
	})
	if err != nil {
		return err
	}
	defer sim.Close()
	fmt.Printf("simulated core ready: diameter=%s sbi=%s\n", sim.DiameterAddr(), sim.URL())
	go func() { // it runs on when its input ends
		if err := sim.Console(os.Stdin, os.Stdout); err != nil {
			log.Warn("no more commands are read", "reason", err)
		}
	}()
	<-ctx.Done()
	return nil
}

package exercise

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"path/filepath"

	"example.com/iopsgw/cmd/iopsgw/internal/radio"
	"example.com/iopsgw/gateway"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/client"
)

// handset is a radio in an exercise. Its journal outlasts switching it off.
type handset struct {
	handsetSpec
	config  client.Config
	options radio.Options
	onEvent func(radio.Event)
	meter   *meter
	journal radio.Journal

	radio *radio.Radio // nil while off
	proxy *proxy       // only if it is to lose coverage, or its link is not perfect
}

// addHandset provisions a handset, or notes the fault.
func (r *run) addHandset(key string, spec handsetSpec, p gateway.Provisioning) {
	h := &handset{handsetSpec: spec, meter: r.meter}
	provisioned, err := r.site.config.Provision(spec.ID, p)
	if err != nil {
		r.src.Faultf(key, "%w", err)
		return
	}
	provisioned.FollowSite = new(r.FollowSite)
	path := filepath.Join(r.site.dir, "handset.yaml")
	tree, err := overlay(conf.Node(provisioned), spec.Config)
	if err == nil {
		err = writeTree(path, tree)
	}
	if err == nil {
		h.config, err = client.LoadConfig(path)
	}
	if err != nil {
		moveFaults(r.src, key+".config", path, err)
		return
	}
	if h.config.Server != provisioned.Server {
		r.src.Faultf(key+".config.server", "all handsets use one gateway; name it with --server")
	}
	if link := *cmp.Or(spec.Link, r.link); spec.Away || r.losesCoverage(spec.ID) || !link.perfect() {
		onLoss := func(wire []byte) { r.meter.lost(spec.ID, wire) }
		if cmp.Or(h.config.Transport, "udp") != "udp" || !h.config.Address.IsValid() {
			r.src.Faultf(key, "to lose coverage or have a link model, a handset needs SIP over UDP and an address of its own")
		} else if h.proxy, err = openProxy(string(spec.ID), h.config.Address, netip.MustParseAddrPort(p.Server), link, onLoss); err != nil {
			r.src.Faultf(key, "%w", err)
		} else {
			h.config.Server = h.proxy.server().String()
			h.proxy.lost.Store(spec.Away)
		}
	}

	h.options = radio.Options{Apps: spec.Apps, Dir: r.src.Resolve("."), OnVoice: func(v client.Voice, sent bool) { r.meter.voice(spec.ID, v, sent) }}
	h.options.OnPlay, h.options.Roaming.Primary = r.meter.played, r.primary
	name := radio.NameOf(h.config)
	h.onEvent = func(e radio.Event) {
		r.trace(string(spec.ID), e)
		r.meter.event(name, e)
		h.journal.Add(e)
	}
	r.handsets[spec.ID] = h
}

func (h *handset) switchOn(ctx context.Context) (err error) {
	if h.radio != nil {
		return errors.New("the handset is on already")
	}
	h.options.Roaming.Away = h.options.Roaming.Primary.IsValid() && h.proxy != nil && h.proxy.lost.Load()
	if h.radio, err = radio.Start(h.config, h.options, h.onEvent); err != nil {
		return err
	}
	return h.radio.Ready(ctx)
}

func (h *handset) switchOff() error {
	if h.radio == nil {
		return errors.New("the handset is off already")
	}
	defer func() { h.radio = nil }()
	return h.radio.Close()
}

func (h *handset) close() (err error) {
	if h.proxy != nil {
		h.proxy.lost.Store(false) // so that it can take its leave
		defer h.proxy.close()
	}
	if h.radio != nil {
		err = h.switchOff()
	}
	return err
}

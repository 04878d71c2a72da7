//go:build linux

package main

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"example.com/iopsgw/test/bench/rig"
)

const roundSeconds = 4

// kamailioConfig keeps registrations and publications in memory, with no watchers.
const kamailioConfig = `#!KAMAILIO
debug=0
children=2
disable_tcp=yes
auto_aliases=no
dns=no
rev_dns=no
maxbuffer=4194304
listen=udp:127.0.0.1:5062
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "auth.so"
loadmodule "usrloc.so"
loadmodule "registrar.so"
loadmodule "db_text.so"
loadmodule "presence.so"
loadmodule "presence_xml.so"
modparam("auth", "qop", "auth")
modparam("usrloc", "hash_size", 14)
modparam("presence_xml", "force_active", 1)
modparam("presence", "subs_db_mode", 0)
modparam("presence", "publ_cache", 2)
modparam("presence", "pres_htable_size", 14)
modparam("presence|presence_xml", "db_url", "text://%s")
request_route {
	if (!pv_www_authenticate("iops.example", "secret", "0")) { www_challenge("iops.example", "1"); exit; }
	if (method == "REGISTER") { save("location"); exit; }
	t_newtran(); handle_publish(); t_release();
}
`

func startKamailio(dir string) (*rig.Process, error) {
	program, err := exec.LookPath("kamailio")
	if err != nil {
		return nil, fmt.Errorf("%w: install Debian's kamailio and kamailio-presence-modules", err)
	}
	tables := filepath.Join(dir, "tables")
	if err := os.CopyFS(tables, os.DirFS("/usr/share/kamailio/dbtext/kamailio")); err != nil {
		return nil, err
	}
	if err := os.WriteFile(filepath.Join(dir, "kamailio.cfg"), fmt.Appendf(nil, kamailioConfig, tables), 0o600); err != nil {
		return nil, err
	}
	return rig.Start(dir, program, "-f", filepath.Join(dir, "kamailio.cfg"), "-DD", "-E", "-m", "512", "-Y", dir)
}

// cost compares processor time in rounds that take turns. The gateway's users are all discovered and subscribed.
func cost(ctx context.Context) error {
	s, err := newSite(ctx, sizes[0])
	if err != nil {
		return err
	}
	defer s.close()
	kamailio, err := startKamailio(s.dir)
	if err != nil {
		return err
	}
	defer kamailio.Stop(syscall.SIGTERM)
	theirs, err := rig.NewPool(netip.MustParseAddrPort("127.0.0.1:5062"), sizes[0])
	if err != nil {
		return err
	}
	defer theirs.Close()
	if err := cmp.Or(s.arrive(ctx, 64), theirs.Each(16, func(h *rig.Handset) error {
		return cmp.Or(h.Register(), h.Publish("presence", "application/pidf+xml", `<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="`+
			rig.ServiceID(h.N)+`"><tuple id="t"><status><basic>open</basic></status></tuple></presence>`))
	})); err != nil {
		return err
	}

	register := func(h *rig.Handset) error { h.ForgetNonce(); return h.Register() }
	heading(fmt.Sprintf("CPU for each, at %d transactions/s", rate), "iopsgw", "Kamailio", "Ratio")
	for _, r := range []struct {
		name         string
		perSecond    int
		ours, theirs func(*rig.Handset) error
		target       float64
	}{
		{"REGISTER, with its challenge", rate / 2, register, register, 1},
		{"Discovery refresh, beside a PUBLISH refresh", rate, refresh, func(h *rig.Handset) error { return h.Publish("presence", "", "") }, 1.2},
	} {
		var failures []error
		round := func(p *rig.Process, c *rig.Pool, f func(*rig.Handset) error) float64 {
			count, before := r.perSecond*roundSeconds, p.CPU()
			failures = append(failures, pace(ctx, c, r.perSecond, count, f)...)
			return float64(p.CPU()-before) / float64(time.Microsecond) / float64(count)
		}
		var us, them, ratios []float64
		for i := range *rounds {
			us, them = append(us, round(s.Process, s.Pool, r.ours)), append(them, round(kamailio, theirs, r.theirs))
			ratios = append(ratios, us[i]/them[i])
		}
		if len(failures) > 0 {
			return fmt.Errorf("%d requests failed, the first with: %w", len(failures), failures[0])
		}
		ratio := rig.Median(ratios)
		row(r.name, fmt.Sprintf("%.0f µs", rig.Median(us)), fmt.Sprintf("%.0f µs", rig.Median(them)), fmt.Sprintf("%.2f: %s", ratio, against(ratio, r.target)))
	}
	return ctx.Err()
}

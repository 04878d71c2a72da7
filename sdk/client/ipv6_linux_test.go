package client_test

import (
	"net/netip"
	"testing"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/testenv"
)

func TestIPv6(t *testing.T) { testenv.InNamespace(t, func() { callOverIPv6(t) }) }

func callOverIPv6(t *testing.T) {
	for _, host := range []string{"fd00::1", "fd00::11", "fd00::12"} {
		testenv.IP(t, "addr add "+host+"/128 dev lo nodad")
	}
	site := startGateway(`
realm: iops.example
sip: {listen: "[fd00::1]:0"}
media: {listen: "[fd00::1]:0", ue_networks: ["fd00::/64"]}
admin: {listen: "127.0.0.1:0"}
groups: [{id: "sip:fire@iops.example", address: "ff15::1"}]
users:
  - {id: engine1, password: secret, mcptt_id: "sip:engine1@iops.example", groups: ["sip:fire@iops.example"]}
  - {id: medic2, password: secret, mcptt_id: "sip:medic2@iops.example", groups: ["sip:fire@iops.example"]}
`)
	t.Cleanup(func() { site.Close() })
	at := func(host string) func(*client.Config) {
		return func(c *client.Config) {
			c.Address, c.MCDataID = netip.MustParseAddr(host), ""
			c.Groups = []client.GroupConfig{{ID: fire.Group, Address: netip.MustParseAddr("ff15::1"), Key: &client.Key{1}}}
		}
	}
	engine1, medic2 := join(t, site, "engine1", at("fd00::11")), join(t, site, "medic2", at("fd00::12"))
	for _, to := range []client.Target{fire, medic2Voice} {
		sent, err := engine1.Talk(patient(t), to, make([]int16, 160))
		must(t, err)
		await(t, medic2, func(v client.Voice) bool { return v.SSRC == sent[0].SSRC })
	}
}

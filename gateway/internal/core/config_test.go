package core_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"example.com/iopsgw/test/testenv"
)

func TestConfigFaultsNameTheKey(t *testing.T) {
	const (
		multicast = "broadcast: {mode: multicast, interface: lo, "
		one       = multicast + "dynamic: {max: 1}, "
		rx        = "qos: {mode: rx, rx: {peer: 'pcrf:3868', origin_host: af.a, realm: a}, "
	)
	for text, want := range map[string]string{
		"broadcast: {mode: rx}":        `broadcast.mode: "rx" is not multicast, mb2, nmb13 or nmb10`,
		"broadcast: {mode: multicast}": "broadcast.interface: missing",
		multicast + "}":                "broadcast.bearers: there is no bearer",
		multicast + "bearers: [{tmgi: 01, address: '239.0.0.1:1'}]}":                  `broadcast.bearers[0].tmgi: "01" is not a TMGI`,
		multicast + "bearers: [{address: '239.0.0.1:1'}]}":                            "broadcast.bearers[0].tmgi: missing",
		multicast + "bearers: [{tmgi: 00000100F110, address: '10.0.0.1:1'}]}":         "broadcast.bearers[0].address: needs a multicast address",
		multicast + "bearers: [&b {tmgi: 00000100F110, address: '239.0.0.1:1'}, *b]}": "broadcast.bearers[1].tmgi: 00000100F110 is another bearer's",
		one + "bearers: [{tmgi: 00000100F110, address: '239.21.0.1:5080'}]}":          "broadcast.dynamic.address: 239.21.0.1:5080 is another bearer's",
		multicast + "dynamic: {max: 2, address: '239.255.255.255:1'}}":                "broadcast.dynamic.address: needs a multicast address",
		multicast + "dynamic: {max: 65}}":                                             "broadcast.dynamic.max",
		one + "ttl: 0}":                                                               "broadcast.ttl",
		one + "service_areas: [1, 2, 1]}":                                             "broadcast.service_areas",
		one + "service_areas: []}":                                                    "broadcast.service_areas",
		one + "qci: 0}":                                                               "broadcast.qci",
		one + "bitrate: 512}":                                                         "broadcast.bitrate: 512 is too low",
		one + "arp: {emergency: 15}}":                                                 "broadcast.arp: 1 is the top",
		"broadcast: {mode: mb2, mb2: {peer: bmsc}}":                                   `broadcast.mb2.peer: "bmsc" is not a host and port`,
		"broadcast: {mode: mb2}":                                                      "broadcast.mb2.origin_host",
		"broadcast: {mode: mb2, mb2: {timeout: 0s}}":                                  "broadcast.mb2.timeout",
		"broadcast: {mode: nmb13, nmb13: {url: 'https://a:1'}}":                       "broadcast.nmb13.url: TLS is not supported",
		"broadcast: {mode: nmb13, nmb13: {tacs: [16777216]}}":                         "broadcast.nmb13.tacs",
		"broadcast: {mode: nmb13, nmb13: {sd: 000001}}":                               "broadcast.nmb13.sd",
		"broadcast: {mode: nmb13, nmb13: {ingest: ssm}}":                              `broadcast.nmb13.ingest: "ssm" is not tunnel or multicast`,
		"broadcast: {mode: nmb13, nmb13: {ingest: multicast}}":                        "broadcast.interface: missing: name the network interface that the MB-UPF is on",
		"broadcast: {mode: nmb10}":                                                    "broadcast.nmb10.url",
		"broadcast: {mode: nmb10, nmb10: {source: 0.0.0.0}}":                          "broadcast.nmb10.source",
		"qos: {mode: mb2}":                                                            `qos.mode: "mb2" is not rx or n5`,
		"qos: {mode: rx, rx: {realm: 'a;b'}}":                                         `qos.rx.realm: "a;b" is not a domain name`,
		"qos: {mode: n5, n5: {url: 'pcf:7777'}}":                                      "qos.n5.url",
		rx + "priority: {routine: 9}}":                                                "qos.priority: 15 is the top",
		rx + "hold: calls}":                                                           `qos.hold: "calls" is not always or active`,
		rx + "linger: 2h}":                                                            "qos.linger: 2h0m0s is not between",
		rx + "mcptt_identifier: ''}":                                                  "qos.mcptt_identifier",
	} {
		if _, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestDocumentedConfigsLoad(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "operators/core.md"))
	if err != nil {
		t.Fatal(err)
	}
	blocks := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(page, -1)
	if len(blocks) == 0 {
		t.Error("the page has no config")
	}
	for _, block := range blocks {
		if _, err := parse(string(block[1])); err != nil {
			t.Errorf("%v in\n%s", err, block[1])
		}
	}
}

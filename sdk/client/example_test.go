package client_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/netip"
	"os"
	"path/filepath"

	"example.com/iopsgw/gateway"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

var (
	fire = client.Group("sip:fire@iops.example")
	chat = client.Group("sip:chat@iops.example")
)

// One handset talks to a group, and another records what it hears.
func Example() {
	ctx := context.Background()
	site := startSite("127.0.0.1:0")
	defer site.Close()

	engine1, err := client.Start(client.Config{
		Server: site.SIPAddr().String(), Address: netip.MustParseAddr("127.0.1.1"),
		Realm: "iops.example", ID: "engine1", Password: "secret", MCPTTID: "sip:engine1@iops.example",
		Groups: []client.GroupConfig{{ID: fire.Group, Address: netip.MustParseAddr("239.10.0.1")}},
	})
	check(err)
	defer engine1.Close()
	check(engine1.Ready(ctx))
	medic2 := startHandset(handsetConfig(site, "medic2"))
	defer medic2.Close()

	speech := make([]int16, client.SampleRate/5) // or client.ReadWAV
	sent, err := engine1.Talk(ctx, fire, speech)
	check(err)

	var recording client.Recording
	heard := 0
	for event := range medic2.Events(ctx) {
		switch e := event.(type) {
		case client.CallStarted:
			fmt.Println("call on", e.Target, "from", e.Originator)
		case client.Voice:
			check(recording.Add(e))
			heard++
		}
		if heard == len(sent) {
			break
		}
	}
	fmt.Println(len(recording.PCM()), "samples") // for client.WriteWAV
	// Output:
	// call on sip:fire@iops.example from sip:engine1@iops.example
	// 1600 samples
}

func ExampleClient_Call() {
	ctx := context.Background()
	site := startSite("127.0.0.1:0")
	defer site.Close()
	engine1, medic2 := startHandset(handsetConfig(site, "engine1")), startHandset(handsetConfig(site, "medic2"))
	defer engine1.Close()
	defer medic2.Close()

	go func() {
		for event := range medic2.Events(ctx) {
			if offer, ok := event.(client.CallOffered); ok {
				check(medic2.Answer(offer.Target))
			}
		}
	}()
	call, err := engine1.Call(ctx, client.User("sip:medic2@iops.example"), client.CallOptions{Manual: true})
	fmt.Println(call.State, call.Codec, err)

	_, err = medic2.Call(ctx, client.User("sip:chief3@iops.example"), client.CallOptions{Emergency: true})
	fmt.Println(err)
	// Output:
	// active PCMU <nil>
	// calling sip:chief3@iops.example: unreachable
}

func ExampleClient_Send() {
	ctx := context.Background()
	site := startSite("127.0.0.1:0")
	defer site.Close()
	engine1, medic2 := startHandset(handsetConfig(site, "engine1")), startHandset(handsetConfig(site, "medic2"))
	defer engine1.Close()
	defer medic2.Close()

	_, err := engine1.Send(client.Message{To: chat, Payloads: client.Text("casualty at gate 2"), WantRead: true})
	check(err)
	for event := range medic2.Events(ctx) {
		if m, ok := event.(client.MessageReceived); ok {
			fmt.Printf("%s: %q\n", m.From, m.Text())
			check(medic2.MarkRead(m.ID))
			break
		}
	}
	for event := range engine1.Events(ctx) {
		if report, ok := event.(client.MessageReport); ok && report.Status == client.Read {
			fmt.Println("read by", report.From)
			break
		}
	}
	// Output:
	// sip:engine1.data@iops.example: "casualty at gate 2"
	// read by sip:medic2.data@iops.example
}

var addresses = map[mc.UserID]string{"engine1": "127.0.1.1", "medic2": "127.0.1.2", "chief3": "127.0.1.3"}

// startSite runs a gateway with three users. Only engine1 may request priority state.
func startSite(sip string) *gateway.Gateway {
	file := fmt.Sprintf(`
realm: iops.example
sip: {listen: %q}
media: {listen: "127.0.0.1:0", ue_networks: ["127.0.0.0/8"]}
admin: {listen: "127.0.0.1:0"}
discovery: {period: 2s}
groups:
  - {id: "sip:fire@iops.example", service: mcptt, address: 239.10.0.1}
  - {id: "sip:chat@iops.example", service: mcdata, address: 239.10.0.2, max_sds_size: 100}
users:
`, sip)
	for user := range addresses {
		file += fmt.Sprintf(`  - {id: %s, password: secret, mcptt_id: "sip:%[1]s@iops.example", mcdata_id: "sip:%[1]s.data@iops.example",
     groups: ["sip:fire@iops.example", "sip:chat@iops.example"], may_request_priority: %v}
`, user, user == "engine1")
	}
	return startGateway(file)
}

func startGateway(file string) *gateway.Gateway {
	dir, err := os.MkdirTemp("", "site")
	check(err)
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "site.yaml")
	check(os.WriteFile(path, []byte(file), 0o600))
	cfg, err := gateway.Load(path)
	check(err)
	site, err := gateway.Start(cfg, io.Discard)
	check(err)
	return site
}

func handsetConfig(site *gateway.Gateway, user mc.UserID) client.Config {
	return client.Config{
		Server: site.SIPAddr().String(), Address: netip.MustParseAddr(addresses[user]), Realm: "iops.example", ID: user, Password: "secret",
		MCPTTID: mc.ServiceID("sip:" + user + "@iops.example"), MCDataID: mc.ServiceID("sip:" + user + ".data@iops.example"),
		Groups: []client.GroupConfig{
			{ID: fire.Group, Address: netip.MustParseAddr("239.10.0.1")},
			{ID: chat.Group, Service: mc.MCData, Address: netip.MustParseAddr("239.10.0.2")},
		},
	}
}

func startHandset(cfg client.Config) *client.Client {
	c, err := client.Start(cfg)
	check(err)
	check(c.Ready(context.Background()))
	return c
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

// Command radio measures what browsers cost the gateway, and how long a press takes to be heard.
//
// The listeners stand in for pages. The press is in one real Chromium, and is heard at another's speaker.
package main

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/webrtc/v4"

	"example.com/iopsgw/test/bench/rig"
	"example.com/iopsgw/test/webphone"
)

const (
	admin, token = "127.0.0.1:8080", "a-token-for-the-radio-benchmark"
	fire         = "sip:fire@iops.example"
	frameTime    = 20 * time.Millisecond
)

var (
	binary    = flag.String("binary", "bin/iopsgw", "the gateway")
	listeners = flag.Int("listeners", 200, "how many browsers listen")
	rounds    = flag.Int("rounds", 5, "bursts of 4 s, and presses")
)

func main() {
	flag.Parse()
	rig.Main(run)
}

func site() string {
	var text strings.Builder
	fmt.Fprintf(&text, "realm: iops.example\nstate_dir: state\nadmin: {token: %s}\nradio: {listen: '0.0.0.0:8443', host: %s}\n", token, host)
	text.WriteString("groups: [{id: fire}, {id: text, service: mcdata}]\nusers:\n")
	for n := range *listeners + 1 {
		fmt.Fprintf(&text, "  - {id: unit%d, groups: [fire, text]}\n", n)
	}
	return text.String() + "  - {id: talker, groups: [fire]}\n  - {id: hearer, groups: [fire]}\n"
}

type invitation struct{ URL, Code string }

func invite(ctx context.Context, user string) (invitation, error) {
	r, _ := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+admin+"/api/v1/invitations", strings.NewReader(`{"users": ["`+user+`"]}`))
	r.Header.Set("Authorization", "Bearer "+token)
	res, err := http.DefaultClient.Do(r)
	if err != nil {
		return invitation{}, err
	}
	defer res.Body.Close()
	var made struct{ Invitations []invitation }
	if err := json.NewDecoder(res.Body).Decode(&made); err != nil || len(made.Invitations) == 0 {
		return invitation{}, errors.Join(errors.New(res.Status), err)
	}
	return made.Invitations[0], nil
}

func switchOn(ctx context.Context, user string, hear func(*rtp.Packet)) (*webphone.Phone, *webphone.Sound, error) {
	p := webphone.New("https://127.0.0.1:8443", &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}})
	soon, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	i, err := invite(soon, user)
	if err == nil {
		_, err = p.SignIn(soon, i.Code)
	}
	if err == nil {
		err = p.SwitchOn(ctx)
	}
	if err == nil {
		_, err = p.Await(soon, `"on_air":true`)
	}
	if err != nil {
		return nil, nil, err
	}
	sound, err := p.Connect(soon, webrtc.NetworkTypeUDP4, hear)
	return p, sound, err
}

func run(ctx context.Context) error {
	dir, err := os.MkdirTemp("", "radio")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	program, err := filepath.Abs(*binary)
	if err := errors.Join(err, addInterface()); err != nil {
		return err
	}
	gateway, err := rig.Serve(ctx, program, dir, site(), admin)
	if err != nil {
		return err
	}
	defer gateway.Stop(syscall.SIGTERM)
	talker, microphone, err := switchOn(ctx, "unit0", func(*rtp.Packet) {})
	if err != nil {
		return err
	}
	before := gateway.MiB("VmRSS")
	var heard atomic.Int64
	for n := range *listeners {
		if _, _, err := switchOn(ctx, fmt.Sprint("unit", n+1), func(p *rtp.Packet) {
			if p.Payload[0] == 1 {
				heard.Add(1)
			}
		}); err != nil {
			return err
		}
	}
	share := func(work func() error) (float64, error) {
		cpu, began := gateway.CPU(), time.Now()
		err := work()
		return float64(gateway.CPU()-cpu) / float64(time.Since(began)), err
	}
	time.Sleep(2 * time.Second) // for the news of the last arrivals
	idle, _ := share(func() error { time.Sleep(4 * time.Second); return nil })

	const frames = 200
	var shares []float64
	for round := range *rounds {
		busy, err := share(func() error { return talk(ctx, talker, microphone, round, frames) })
		if err != nil {
			return err
		}
		shares = append(shares, busy)
		time.Sleep(time.Second)
	}
	busy, each := rig.Median(shares), (gateway.MiB("VmHWM")-before)/float64(*listeners)
	fmt.Printf("| %d browsers | Result | Target |\n|---|---|---|\n", *listeners)
	fmt.Printf("| Share of a core while one talks | %.2f; %d of %d copies arrived | %s |\n", busy, heard.Load(), *rounds*frames**listeners, rig.Against(busy, 0.5))
	fmt.Printf("| While nobody talks | %.2f | |\n| Peak memory for each | %.2f MiB | %s |\n", idle, each, rig.Against(each, 1))

	delays, err := measurePresses(ctx, dir)
	if err != nil {
		return err
	}
	fmt.Printf("| From a press to another browser's speaker, with all listening | %.0f ms; at worst %.0f ms | %s |\n",
		rig.Median(delays), slices.Max(delays), rig.Against(slices.Max(delays), 500))
	return nil
}

func talk(ctx context.Context, p *webphone.Phone, microphone *webphone.Sound, round, frames int) error {
	if err := p.Key(ctx, round+1, fire, true); err != nil {
		return err
	}
	tick := time.NewTicker(frameTime)
	defer tick.Stop()
	for n := range frames {
		if err := microphone.Speak(uint16(round*frames+n), slices.Repeat([]byte{1}, 160)); err != nil {
			return err
		}
		<-tick.C
	}
	time.Sleep(100 * time.Millisecond) // as the page lets the last sound through
	return p.Key(ctx, round+1, fire, false)
}

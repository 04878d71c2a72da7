// Package webphone stands in for the radio's page, where a real browser would cost too much. It shares no code with the gateway's side.
package webphone

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"
)

// Phone is one page. Its methods may be called concurrently.
type Phone struct {
	Origin, Token, Page string
	HTTP                *http.Client
	Address             netip.Addr // for its sound, besides loopback

	mu       sync.Mutex
	serial   int
	controls string // the members of the JSON object, except for the serial
	events   []string
	grew     chan struct{}
}

// New returns a page that is not signed in.
func New(origin string, client *http.Client) *Phone {
	return &Phone{Origin: origin, HTTP: client, Token: rand.Text() + rand.Text(), Page: rand.Text(), grew: make(chan struct{})}
}

func (p *Phone) open(ctx context.Context, request, body string) (*http.Response, error) {
	method, path, _ := strings.Cut(request, " ")
	path, query, _ := strings.Cut(path, "?")
	r, err := http.NewRequestWithContext(ctx, method, p.Origin+"/radio/api/"+path+"?page="+p.Page+"&"+query, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	r.Header.Set("Authorization", "Bearer "+p.Token)
	res, err := p.HTTP.Do(r)
	if err == nil && res.StatusCode >= http.StatusMultipleChoices {
		defer res.Body.Close()
		answer, _ := io.ReadAll(res.Body)
		return nil, fmt.Errorf("%s: %d %s", request, res.StatusCode, bytes.TrimSpace(answer))
	}
	return res, err
}

// Call makes a request such as "POST commands". A refusal is an error that holds its status and its body.
func (p *Phone) Call(ctx context.Context, request, body string) (string, error) {
	res, err := p.open(ctx, request, body)
	if err != nil {
		return "", err
	}
	defer res.Body.Close()
	answer, err := io.ReadAll(res.Body)
	return string(answer), err
}

// SignIn spends a code.
func (p *Phone) SignIn(ctx context.Context, code string) (string, error) {
	return p.Call(ctx, "POST session", fmt.Sprintf(`{"code": %q, "token": %q}`, code, p.Token))
}

// SwitchOn follows the events and repeats the controls, until ctx or the stream ends.
func (p *Phone) SwitchOn(ctx context.Context) error {
	res, err := p.open(ctx, "GET events?take", "") //nolint:bodyclose // the goroutine does
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	go func() {
		defer stop()
		defer res.Body.Close()
		var name string
		for lines := bufio.NewScanner(res.Body); lines.Scan(); {
			if field, value, _ := strings.Cut(lines.Text(), ": "); field == "event" {
				name = value
			} else if field == "data" && name != "beat" {
				p.add(name + " " + value)
			}
		}
	}()
	go func() {
		for tick := time.Tick(2 * time.Second); ctx.Err() == nil; <-tick {
			_ = p.Control(ctx, "") // the next may get through
		}
	}()
	return nil
}

func (p *Phone) add(event string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.events = append(p.events[max(0, len(p.events)-1000):], event)
	close(p.grew)
	p.grew = make(chan struct{})
}

// Await takes events up to the first that holds all the parts. An event is its name, a space and its JSON.
func (p *Phone) Await(ctx context.Context, parts ...string) (event string, err error) {
	for {
		p.mu.Lock()
		grew, more := p.grew, len(p.events) > 0
		if more {
			event, p.events = p.events[0], p.events[1:]
		}
		p.mu.Unlock()
		if more && holdsAll(event, parts) {
			return event, nil
		} else if more {
			continue
		}
		select {
		case <-grew:
		case <-ctx.Done():
			return "", fmt.Errorf("no event holds %q; the last was: %s", parts, event)
		}
	}
}

func holdsAll(text string, parts []string) bool {
	for _, part := range parts {
		if !strings.Contains(text, part) {
			return false
		}
	}
	return true
}

// Control sets the controls to some members of a JSON object, or with none, repeats them.
func (p *Phone) Control(ctx context.Context, members string) error {
	p.mu.Lock()
	if p.serial++; members != "" {
		p.controls = ", " + members
	}
	body := fmt.Sprintf(`{"serial": %d%s}`, p.serial, p.controls)
	p.mu.Unlock()
	_, err := p.Call(ctx, "PUT controls", body)
	return err
}

// Key says how a press of the talk key stands.
func (p *Phone) Key(ctx context.Context, number int, to string, down bool) error {
	return p.Control(ctx, fmt.Sprintf(`"press": {"number": %d, "to": %q, "down": %t}`, number, to, down))
}

// Command sends one with some members of a JSON object, and a new ID.
func (p *Phone) Command(ctx context.Context, members string) error {
	_, err := p.Call(ctx, "POST commands", fmt.Sprintf(`{"id": %q, %s}`, rand.Text(), members))
	return err
}

func (p *Phone) exchange(ctx context.Context, offer string) (string, error) {
	type description struct {
		SDP string `json:"sdp"`
	}
	body, _ := json.Marshal(description{offer})
	text, err := p.Call(ctx, "POST sound", string(body))
	if err != nil {
		return "", err
	}
	var answer description
	err = json.Unmarshal([]byte(text), &answer)
	return answer.SDP, err
}

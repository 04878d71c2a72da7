// Package demo plays a short incident against a real gateway, over loopback, and checks what arrived.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const (
	scriptLimit = 20 * time.Second
	burst       = time.Second
)

var (
	incident = client.Group("sip:incident@iops.example")
	updates  = client.Group("sip:updates@iops.example")
)

// Run plays the incident and writes its timeline to w. With keep it then
// goes on, for the console and a visitor in a browser, until ctx ends or two hours have passed.
func Run(ctx context.Context, w io.Writer, keep bool) (err error) {
	s, err := newSite(w)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()

	script, cancel := context.WithTimeout(ctx, scriptLimit)
	defer cancel()
	for _, scene := range []func(context.Context) error{s.arrive, s.refuse, s.call, s.swap, s.emergency, s.message, s.verify} {
		if err := scene(script); err != nil {
			s.say("FAILED", "%v", err)
			return errors.New("the demo failed")
		}
	}
	if keep {
		return s.keep(ctx)
	}
	return nil
}

func (s *site) arrive(ctx context.Context) error {
	s.say("gateway", "up, with SIP on %s and the policy \"visibility\": each agency sees only itself", s.gateway.SIPAddr())
	for _, h := range s.handsets {
		if err := h.Ready(ctx); err != nil {
			return fmt.Errorf("%s: %w", h.ID, err)
		}
		s.say(h.ID, "discovered at %s (%s)", h.Addr().Addr(), h.Agency)
	}
	return nil
}

// locate has the police patrol ask where the medic is.
func (s *site) locate(ctx context.Context) (client.Subscription, error) {
	answers, err := s.handsets[patrol1].Subscribe(ctx, mc.MCPTT, client.User(s.handsets[medic1].serviceID()))
	if err != nil {
		return client.Subscription{}, err
	}
	return answers[0], nil
}

func (s *site) refuse(ctx context.Context) error {
	answer, err := s.locate(ctx)
	if err != nil {
		return err
	}
	if answer.Accepted {
		return errors.New("the plugin let patrol1 watch medic1")
	}
	s.say("patrol1", "asks to watch medic1; the plugin refuses: %q", answer.Reason)
	return nil
}

func (s *site) call(ctx context.Context) error {
	if _, err := s.handsets[engine1].Call(ctx, incident, client.CallOptions{}); err != nil {
		return err
	}
	s.say("engine1", "calls %s and talks", incident)
	if err := s.talk(ctx, s.handsets[engine1], nil); err != nil {
		return err
	}
	if granted, err := s.handsets[medic1].SetPriority(ctx, true); err != nil || !granted {
		return errors.Join(errors.New("medic1 did not get priority state"), err)
	}
	s.say("medic1", "asks for priority and gets it: packets from and to medic1 now go first")
	return nil
}

// swap replaces the plugin's file while the medic talks, who goes on until the answer has changed.
func (s *site) swap(ctx context.Context) error {
	s.say("medic1", "takes the floor and talks")
	return s.talk(ctx, s.handsets[medic1], func() error {
		if err := s.install("mutual-aid"); err != nil {
			return err
		}
		s.say("operator", "copies the policy \"mutual-aid\" over sharing.wasm, in mid-sentence")
		for retry := time.Tick(100 * time.Millisecond); ; <-retry {
			if answer, err := s.locate(ctx); err != nil {
				return fmt.Errorf("the answer did not change: %w", err)
			} else if answer.Accepted {
				break
			}
		}
		seen, err := await(ctx, s.handsets[patrol1], func(p client.Presence) bool { return p.Status == client.Present })
		if err == nil {
			s.say("patrol1", "asks again; the new plugin allows it, and medic1 is at %s", seen.Address)
		}
		return err
	})
}

func (s *site) emergency(ctx context.Context) error {
	if err := s.handsets[ladder3].SetEmergency(incident, true); err != nil {
		return err
	}
	for _, h := range s.handsets {
		if _, err := await(ctx, h, func(c client.CallChanged) bool { return c.Emergency }); err != nil {
			return err
		}
	}
	s.say("ladder3", "declares an emergency, which everyone sees, and talks")
	return s.talk(ctx, s.handsets[ladder3], nil)
}

func (s *site) message(ctx context.Context) error {
	const text = "Crew out. Two casualties at the north gate."
	sender := s.handsets[engine2]
	if _, err := sender.Send(client.Message{To: updates, Payloads: client.Text(text)}); err != nil {
		return err
	}
	for _, h := range s.others(sender) {
		if _, err := await(ctx, h, func(m client.MessageReceived) bool { return m.Text() == text }); err != nil {
			return err
		}
	}
	s.say("engine2", "texts the group: %q", text)
	return nil
}

// verify holds what each listener heard against what the others said, packet by packet.
func (s *site) verify(ctx context.Context) error {
	said, heard := 0, 0
	for _, h := range s.handsets {
		said += len(h.said)
		for _, talker := range s.others(h) {
			for _, sent := range talker.said {
				if _, err := await(ctx, h, func(v client.Voice) bool { return samePacket(v, sent) }); err != nil {
					return fmt.Errorf("packet %d of %s: %w", sent.Sequence, talker.ID, err)
				}
				heard++
			}
		}
	}
	s.say("OK", "every listener got every packet: %d sent, %d copies received", said, heard)
	return nil
}

func samePacket(a, b client.Voice) bool {
	return a.SSRC == b.SSRC && a.Sequence == b.Sequence && string(a.Payload) == string(b.Payload)
}

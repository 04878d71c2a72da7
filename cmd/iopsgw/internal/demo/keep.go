package demo

import (
	"context"
	"embed"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const (
	keepLimit = 2 * time.Hour
	pause     = 5 * time.Second // between the crew's bursts, which leaves the visitor room

	visitor   mc.UserID    = "visitor"
	visitorID mc.ServiceID = "sip:visitor@iops.example"
)

//go:embed voices/*.wav
var voices embed.FS

// keep keeps the radio traffic going, and has engine1 read back what the visitor says.
// Whoever watches may bar a handset, so refusals are expected.
func (s *site) keep(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, keepLimit)
	defer cancel()
	invitation, err := s.gateway.Invite(visitor, int(keepLimit/time.Minute))
	if err != nil {
		return err
	}
	bursts := make(chan []int16, 1)
	for _, h := range s.handsets {
		h.handOver(func(client.Event) {})
	}
	s.handsets[engine1].handOver(recordVisitor(bursts))

	// On loopback a browser allows the microphone without TLS, so there is no certificate to be warned of.
	fmt.Fprintf(s.out, `
The incident goes on until Ctrl-C. Its files are in %s, and its console is at

    %s

To hear it and talk into it, open this in Chrome or Chromium on this machine. Engine1 plays back what you say.

    %s
`, s.dir, s.gateway.ConsoleURL(), strings.Replace(invitation, "https:", "http:", 1))

	for turn := 0; ; {
		select {
		case <-ctx.Done():
			return nil
		case said := <-bursts:
			h, text := s.handsets[engine1], fmt.Sprintf("Heard you, for %.1f s. Playing it back.", audio.Duration(len(said)).Seconds())
			_, _ = h.Send(client.Message{To: client.User(visitorID), Payloads: client.Text(text)})
			_, _ = h.Talk(ctx, incident, said)
		case <-time.After(pause):
			if err := s.takeTurn(ctx, turn); err != nil {
				return err
			}
			turn++
		}
	}
}

// takeTurn has the next of the crew speak. In every third round, ladder3 has an emergency.
func (s *site) takeTurn(ctx context.Context, turn int) error {
	h := s.handsets[turn%len(s.handsets)]
	line, mayday := string(h.ID), h == s.handsets[ladder3] && turn/len(s.handsets)%3 == 2
	if mayday {
		line = "mayday"
		_ = h.RaiseEmergency(incident, &client.Location{Lat: 48.8584, Lon: 2.2945})
	} else if h == s.handsets[engine1] {
		_ = s.handsets[ladder3].CancelEmergency(incident, "")
	}
	file, err := voices.Open("voices/" + line + ".wav")
	if err != nil {
		return err
	}
	defer file.Close()
	pcm, err := client.ReadWAV(file)
	if floor, _ := h.Floor(incident); err == nil && floor.State != client.FloorTaken {
		_, _ = h.Talk(ctx, incident, pcm)
	}
	return err
}

// recordVisitor returns a taker of events that passes on each of the visitor's bursts, once it is over.
func recordVisitor(bursts chan<- []int16) func(client.Event) {
	var heard []client.Voice
	return func(event client.Event) {
		switch e := event.(type) {
		case client.Voice:
			if e.Target == incident {
				heard = append(heard, e)
			}
		case client.FloorChanged:
			if e.Target != incident || e.State == client.FloorTaken {
				return
			}
			var recording client.Recording
			if slices.ContainsFunc(heard, func(v client.Voice) bool { return v.Talker == visitorID }) {
				for _, v := range heard {
					_ = recording.Add(v) // the demo's codec is built in
				}
				select {
				case bursts <- recording.PCM():
				default:
				}
			}
			heard = nil
		}
	}
}

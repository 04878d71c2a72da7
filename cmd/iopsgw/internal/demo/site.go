package demo

import (
	"bytes"
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"text/template"
	"time"

	"example.com/iopsgw/gateway"
	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/policies"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

//go:embed site.yaml
var siteTemplate string

// The crew, as indexes.
const (
	engine1 = iota
	engine2
	ladder3
	medic1
	patrol1
)

// site is the gateway, its files and the handsets.
type site struct {
	out      io.Writer
	started  time.Time
	dir      string
	log      *os.File
	gateway  *gateway.Gateway
	handsets []*handset
}

type handset struct {
	*client.Client
	ID     mc.UserID
	Agency mc.Agency
	said   []client.Voice

	mu      sync.Mutex
	events  []client.Event
	taker   func(client.Event) // once it is set, events are not kept
	arrived chan struct{}
}

func (h *handset) serviceID() mc.ServiceID { return mc.ServiceID("sip:" + h.ID + "@iops.example") }

func newSite(out io.Writer) (*site, error) {
	s := &site{out: out, started: time.Now(), handsets: []*handset{
		engine1: {ID: "engine1", Agency: "fire"},
		engine2: {ID: "engine2", Agency: "fire"},
		ladder3: {ID: "ladder3", Agency: "fire"},
		medic1:  {ID: "medic1", Agency: "ems"},
		patrol1: {ID: "patrol1", Agency: "police"},
	}}
	password := rand.Text()
	err := s.startGateway(password)
	for i := 0; i < len(s.handsets) && err == nil; i++ {
		err = s.startHandset(s.handsets[i], netip.AddrFrom4([4]byte{127, 0, 1, byte(1 + i)}), password)
	}
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *site) startGateway(password string) (err error) {
	if s.dir, err = os.MkdirTemp("", "iopsgw-demo-"); err != nil {
		return err
	}
	if s.log, err = os.Create(filepath.Join(s.dir, "gateway.log")); err != nil {
		return err
	}
	var site bytes.Buffer
	path := filepath.Join(s.dir, "site.yaml")
	err = template.Must(template.New("").Parse(siteTemplate)).Execute(&site, struct {
		Crew     []*handset
		Password string
	}{s.handsets, password})
	if err := errors.Join(err, os.WriteFile(path, site.Bytes(), 0o600), s.install("visibility")); err != nil {
		return err
	}
	config, err := gateway.Load(path)
	if err != nil {
		return err
	}
	s.gateway, err = gateway.Start(config, s.log)
	return err
}

// install writes a stock policy to the plugin's file, as cp would. The gateway finds it by itself.
func (s *site) install(policy string) error {
	module, err := fs.ReadFile(policies.FS, policy+".wasm")
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(s.dir, "sharing.wasm"), module, 0o600)
}

func (s *site) startHandset(h *handset, addr netip.Addr, password string) (err error) {
	h.arrived = make(chan struct{}, 1)
	h.Client, err = client.Start(client.Config{
		Server: s.gateway.SIPAddr().String(), Address: addr, Realm: "iops.example", ID: h.ID, Password: password,
		MCPTTID: h.serviceID(), MCDataID: h.serviceID(), MayRequestPriority: true,
		Groups: []client.GroupConfig{
			{ID: incident.Group, Address: netip.MustParseAddr("239.10.0.1")},
			{ID: updates.Group, Address: netip.MustParseAddr("239.10.0.2"), Service: mc.MCData},
		},
	})
	if err != nil {
		return fmt.Errorf("%s at %s: %w", h.ID, addr, err)
	}
	go func() {
		for e := range h.Events(context.Background()) { // until Close
			h.mu.Lock()
			if h.taker != nil {
				h.taker(e)
			} else {
				h.events = append(h.events, e)
			}
			h.mu.Unlock()
			select {
			case h.arrived <- struct{}{}:
			default:
			}
		}
	}()
	return nil
}

func (s *site) close() (err error) {
	for _, h := range s.handsets {
		if h.Client != nil {
			err = errors.Join(err, h.Close())
		}
	}
	if s.gateway != nil {
		err = errors.Join(err, s.gateway.Close())
	}
	if s.log != nil {
		err = errors.Join(err, s.log.Close())
	}
	return errors.Join(err, os.RemoveAll(s.dir))
}

func (s *site) say(who mc.UserID, format string, args ...any) {
	fmt.Fprintf(s.out, "%5.2fs  %-8s  %s\n", time.Since(s.started).Seconds(), who, fmt.Sprintf(format, args...))
}

func (s *site) others(than *handset) []*handset {
	return slices.DeleteFunc(slices.Clone(s.handsets), func(h *handset) bool { return h == than })
}

// handOver gives the events from here on to taker. Nobody waits for them any more.
func (h *handset) handOver(taker func(client.Event)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.events, h.taker = nil, taker
}

// await returns the first event that matches, whether it has come already or is still to.
func await[E client.Event](ctx context.Context, h *handset, matches func(E) bool) (E, error) {
	for {
		h.mu.Lock()
		events := h.events
		h.mu.Unlock()
		for _, event := range events {
			if e, ok := event.(E); ok && matches(e) {
				return e, nil
			}
		}
		select {
		case <-h.arrived:
		case <-ctx.Done():
			var none E
			return none, fmt.Errorf("%s got no matching %T", h.ID, none)
		}
	}
}

// talk is one burst. It lasts a second, and for as long as meanwhile runs, which starts half-way in.
func (s *site) talk(ctx context.Context, h *handset, meanwhile func() error) error {
	if err := h.RequestFloor(ctx, incident); err != nil {
		return fmt.Errorf("%s asking for the floor: %w", h.ID, err)
	}
	frames := slices.Collect(slices.Chunk(tone(h, burst), client.FrameSamples))
	var done chan error
	for i, tick := 0, time.Tick(client.FrameTime); i < len(frames) || done != nil && len(done) == 0; i++ {
		if i == len(frames)/2 && meanwhile != nil {
			done = make(chan error, 1)
			go func() { done <- meanwhile() }()
		}
		frame, _ := client.PCMU.Encode(frames[i%len(frames)])
		sent, err := h.SendVoice(incident, frame, client.FrameTime)
		if err != nil {
			return fmt.Errorf("%s talking: %w", h.ID, err)
		}
		h.said = append(h.said, sent)
		<-tick
	}
	if done != nil {
		if err := <-done; err != nil {
			return err
		}
	}
	return h.Release(incident)
}

// tone stands in for speech. Each handset has its own pitch.
func tone(h *handset, length time.Duration) []int16 {
	return audio.Tone(300+47*float64(h.Addr().Addr().As4()[3]), length)
}

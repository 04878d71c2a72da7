package coresim

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"example.com/iopsgw/internal/wire/tmgi"
)

// Help lists the commands of Do.
const Help = `list              show what is allocated
refuse | accept   refuse all that is new or changed, or stop refusing
delay DURATION    act on requests at once, but answer late; 0s ends it
expire [TMGI]     let one TMGI expire, or all
terminate [TMGI]  end one bearer, or all
move [TMGI]       move an Nmb13 ingress tunnel
abort [UE]        abort the QoS sessions of one address, or all
fail [UE]         report that their bearers could not be allocated
lose [UE]         report their bearers lost
recover [UE]      report their bearers back
offline | online  cut all connections but keep the state, or take them again
restart           cut all connections and lose the state`

const maxDelay = time.Minute

var (
	bearerCommands  = map[string]bearerEvent{"expire": tmgiExpired, "terminate": bearerTerminated, "move": tunnelMoved}
	sessionCommands = map[string]sessionEvent{"abort": sessionAborted, "fail": allocationFailed, "lose": bearerLost, "recover": bearerRecovered}
)

// State is what is allocated.
type State struct {
	TMGIs    []Allocation // in order
	Sessions []Session    // by address
	Services int          // at the MBSF
}

// Allocation is a TMGI, and its bearer if Tunnel is valid.
type Allocation struct {
	Interface          string // mb2, nmb13 or nmb10
	TMGI               tmgi.TMGI
	Tunnel             netip.AddrPort
	QCI, ARP           uint8
	Packets, Malformed uint64 // taken in by the tunnel
}

// Session is a QoS session.
type Session struct {
	Interface string // rx or n5
	UE        netip.Addr
	Priority  uint8 // 0 to 15 (top)
	Filters   []string
	Up, Down  uint32 // bit/s: the rate that was asked, once for each pair of filters
	Rules     []Rule // in the Open5GS profile
	Updates   int

	reference string
}

// State returns what is allocated.
func (s *Sim) State() State {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := State{Services: len(s.userServices)}
	for id, l := range s.leases {
		a := Allocation{Interface: "mb2", TMGI: id}
		switch l.owner {
		case nmb13:
			a.Interface = "nmb13"
		case nmb10:
			a.Interface = "nmb10"
		}
		if b := l.bearer; b != nil {
			a.Tunnel, a.QCI, a.ARP, a.Packets, a.Malformed = b.address(), b.qci, b.arp, b.packets.Load(), b.malformed.Load()
		}
		state.TMGIs = append(state.TMGIs, a)
	}
	for _, session := range s.sessions {
		state.Sessions = append(state.Sessions, session.Session)
	}
	slices.SortFunc(state.TMGIs, func(a, b Allocation) int { return bytes.Compare(a.TMGI[:], b.TMGI[:]) })
	slices.SortFunc(state.Sessions, func(a, b Session) int { return cmp.Or(a.UE.Compare(b.UE), cmp.Compare(a.Interface, b.Interface)) })
	return state
}

func (state State) String() string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, a := range state.TMGIs {
		fmt.Fprintf(w, "%s\t%v\t", a.Interface, a.TMGI)
		if a.Tunnel.IsValid() {
			fmt.Fprintf(w, "tunnel=%v qci=%d arp=%d packets=%d malformed=%d\n", a.Tunnel, a.QCI, a.ARP, a.Packets, a.Malformed)
		} else {
			fmt.Fprintln(w, "no bearer")
		}
	}
	for _, session := range state.Sessions {
		fmt.Fprintf(w, "%s\t%v\tpriority=%d filters=%d up=%d down=%d", session.Interface, session.UE, session.Priority, len(session.Filters), session.Up, session.Down)
		for _, rule := range session.Rules {
			fmt.Fprintf(w, " qci=%d arp=%d", rule.QCI, rule.ARP)
		}
		fmt.Fprintln(w)
	}
	if state.Services > 0 {
		fmt.Fprintf(w, "user services: %d\n", state.Services)
	}
	fmt.Fprintf(w, "TMGIs: %d, sessions: %d", len(state.TMGIs), len(state.Sessions))
	w.Flush()
	return text.String()
}

// Console runs each line of in as a command, until in ends. The last line that
// it writes for a command starts with "ok" or "error:".
func (s *Sim) Console(in io.Reader, out io.Writer) error {
	lines := bufio.NewScanner(in)
	for lines.Scan() {
		if strings.TrimSpace(lines.Text()) == "" {
			continue
		}
		if text, err := s.Do(lines.Text()); err != nil {
			fmt.Fprintln(out, "error:", err)
		} else {
			fmt.Fprintln(out, strings.TrimPrefix(text+"\nok", "\n"))
		}
	}
	return lines.Err()
}

// Do runs one of the commands in Help, and returns its output if it has any.
// Notifications go out in the background. A command that finds nothing to act on fails.
func (s *Sim) Do(command string) (string, error) {
	verb, argument, _ := strings.Cut(strings.Join(strings.Fields(command), " "), " ")
	switch {
	case verb == "list" && argument == "":
		return s.State().String(), nil
	case verb == "help":
		return Help, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if event, ok := bearerCommands[verb]; ok {
		return "", s.injectBearerEvent(argument, event)
	}
	if event, ok := sessionCommands[verb]; ok {
		return "", s.injectSessionEvent(argument, event)
	}
	if verb == "delay" {
		delay, err := time.ParseDuration(argument)
		if err != nil || delay < 0 || delay > maxDelay {
			return "", fmt.Errorf("%.40q is not a duration from 0s to %v", argument, maxDelay)
		}
		s.delay = delay
		return "", nil
	}
	switch word := strings.TrimSpace(verb + " " + argument); word {
	case "refuse", "accept":
		s.refusing = word == "refuse"
	case "offline", "online":
		s.setOffline(word == "offline")
	case "restart":
		s.setOffline(true)
		s.forget()
		s.epoch++
		s.setOffline(false)
	default:
		return "", fmt.Errorf("unknown command %.40q: try help", word)
	}
	return "", nil
}

func (s *Sim) setOffline(offline bool) {
	s.diameter.setRefusing(offline)
	s.sbi.setRefusing(offline)
}

func (s *Sim) injectBearerEvent(argument string, event bearerEvent) (err error) {
	var only tmgi.TMGI
	if argument != "" {
		if only, err = tmgi.Parse(argument); err != nil {
			return err
		}
	}
	err = errors.New("nothing allocated matches")
	for id := range s.leases {
		if (argument == "" || id == only) && s.injectEvent(id, event) {
			err = nil
		}
	}
	return err
}

func (s *Sim) injectSessionEvent(argument string, event sessionEvent) error {
	only, err := netip.ParseAddr(argument)
	if argument != "" && err != nil {
		return fmt.Errorf("%.60q is not an IP address", argument)
	}
	if s.opts.Profile == Open5GS && event != sessionAborted {
		return errors.New("the open5gs profile reports nothing but an abort")
	}
	err = errors.New("no session matches")
	for name, session := range s.sessions {
		if argument == "" || session.UE == only {
			if session.notify(event); s.opts.Profile == Open5GS && session.Interface == "n5" {
				delete(s.sessions, name) // its PCF does not wait for the AF's delete
			}
			err = nil
		}
	}
	return err
}

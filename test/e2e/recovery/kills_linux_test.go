package recovery

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

var kills = flag.Int("kills", 8, "how often TestKillsLoseNothingAcknowledged kills the gateway")

// witness changes one kind of state as fast as the gateway acknowledges it.
type witness struct {
	kind string
	// change makes change n, and reports whether it was acknowledged. It runs beside the test, and must not end it.
	change func(n int) bool
	// check fails the test unless change n was kept. Change n+1 may have been stored and not answered.
	check func(n int)
	made  int
}

// trial is a gateway that is killed again and again.
type trial struct {
	*e2e.Gateway
	dead atomic.Bool
}

// spares is how many users a witness takes turns with, so that the change in doubt is never about the user to be checked.
const spares = 3

// turn returns the user of change n, and whether it sets their state or clears it.
func turn(n int) (user int, on bool) { return n % spares, n/spares%2 == 0 }

func TestKillsLoseNothingAcknowledged(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		users := ""
		for n := range 2 * spares {
			users += fmt.Sprintf("  - {id: spare%d, password: secret, agency: fire, mcptt_id: \"sip:spare%[1]d@iops.example\"}\n", n)
		}
		tr, random := &trial{Gateway: e2e.Serve(t, e2e.Site+users+e2e.StateDir, nil)}, rand.New(rand.NewPCG(1, 2))
		witnesses := []*witness{tr.discoveries(), tr.subscriptions(), tr.registrations(), tr.bars()}
		for range *kills {
			var changing, started sync.WaitGroup
			for _, w := range witnesses {
				started.Add(1)
				changing.Go(func() {
					underWay := sync.OnceFunc(started.Done)
					defer underWay()
					for ; w.change(w.made); w.made++ {
						underWay()
					}
				})
			}
			started.Wait()
			time.Sleep(time.Duration(random.IntN(30_000)) * time.Microsecond) // the moment is the test's input
			tr.Kill()
			tr.dead.Store(true)
			if changing.Wait(); t.Failed() {
				return
			}
			tr.dead.Store(false)

			tr.Restart()
			for _, w := range witnesses {
				w.check(w.made - 1)
			}
			if damage := tr.Logged("damaged"); len(damage) > 0 {
				t.Fatal(damage)
			}
		}
		for _, w := range witnesses {
			t.Logf("%d kills among %d changes to %s", *kills, w.made, w.kind)
		}
	})
}

var (
	dialogIn = regexp.MustCompile(`(?m)^(?:To|Call-ID): [^\r]*`)
	echoed   = regexp.MustCompile(`(?m)^(?:Via|From|To|Call-ID|CSeq): .*\n`)
)

// attempt is Phone.Do for a gateway that may die. It returns the 200, or "" if none was sent.
func (tr *trial) attempt(p *e2e.Phone, method, body string, headers ...string) string {
	buf, deadline := make([]byte, 4096), time.Now().Add(e2e.Patience)
	_, _ = io.WriteString(p.Conn, p.Text(method, body, headers...))
	for time.Now().Before(deadline) {
		dead := tr.dead.Load() // before the read, which then finds all that was sent
		_ = p.Conn.SetReadDeadline(time.Now().Add(20 * time.Millisecond))
		n, err := p.Conn.Read(buf)
		switch got := string(buf[:n]); {
		case errors.Is(err, os.ErrDeadlineExceeded) && dead:
			return ""
		case err != nil:
		case !strings.HasPrefix(got, "SIP/2.0 "):
			_, _ = io.WriteString(p.Conn, "SIP/2.0 200 OK\r\n"+strings.Join(echoed.FindAllString(got, -1), "")+"Content-Length: 0\r\n\r\n")
		case strings.HasPrefix(got, "SIP/2.0 200 "):
			return got
		case strings.HasPrefix(got, "SIP/2.0 401 "):
			p.Nonce, p.NonceCount = e2e.NonceIn.FindStringSubmatch(got)[1], 0
			_, _ = io.WriteString(p.Conn, p.Text(method, body, headers...))
		default:
			tr.T.Errorf("%s got\n%s", p.User, got)
			return ""
		}
	}
	tr.T.Errorf("%s got no answer", p.User)
	return ""
}

// discoveries moves a handset to another port each time, and at every other into priority
// state. So the port that a packet comes to, and its mark, show which change was kept.
func (tr *trial) discoveries() *witness {
	talker, p := tr.Discovered("engine1", "127.0.1.1"), tr.Discovered("engine3", "127.0.1.3")
	at := func(n int) netip.AddrPort { return netip.AddrPortFrom(p.Addr.Addr(), uint16(20000+n%10000)) }
	return &witness{
		kind: "a discovery and its priority state",
		change: func(n int) bool {
			p.Addr = at(n)
			return tr.attempt(p, "PUBLISH", p.DiscoveryRequest(fmt.Sprintf(`priority="%t"`, n%2 == 1), ""), "Event: iops-discovery") != ""
		},
		check: func(n int) {
			heard := make(chan int, 2)
			var ears [2]*e2e.Phone
			for i := range ears {
				conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(at(n+i)))
				e2e.Must(tr.T, err)
				defer conn.Close()
				ears[i] = (&e2e.Phone{T: tr.T, Media: conn, Addr: at(n + i)}).WatchDSCP()
				go func() {
					if _, err := conn.Read(make([]byte, 100)); err == nil {
						heard <- i
					}
				}()
			}
			talker.Transmit("127.0.1.3:5000", []byte("where are you"))
			talker.Transmit("127.0.1.3:5000", []byte("and in which class"))
			select {
			case i := <-heard:
				// Of the change in doubt, the class may not have been decided yet.
				if mark := ears[i].DSCP(); i == 0 && (mark == 34) != (n%2 == 1) {
					tr.T.Fatalf("change %d came back with DSCP %d", n, mark)
				}
			case <-time.After(e2e.Patience):
				tr.T.Fatalf("discovery %d was acknowledged and lost", n)
			}
		},
	}
}

// subscriptions makes a new one each time. The last must still be there to refresh.
func (tr *trial) subscriptions() *witness {
	p := tr.Discovered("engine2", "127.0.1.2")
	request := `<subscribe-request xmlns="urn:iopsgw:1" service="mcptt" id="sip:engine2@iops.example">` + e2e.Refs("user", "medic1") + `</subscribe-request>`
	var dialog []string
	return &witness{
		kind: "subscriptions",
		change: func(int) bool {
			answer := tr.attempt(p, "SUBSCRIBE", request, "Event: iops-connectivity")
			if answer != "" {
				dialog = dialogIn.FindAllString(answer, -1)
			}
			return answer != ""
		},
		check: func(int) { p.Subscribe("", dialog...).Want(tr.T, 200) },
	}
}

// registrations registers and unregisters. Only a registered user may be discovered.
func (tr *trial) registrations() *witness {
	var phones [spares]*e2e.Phone
	for i := range phones {
		phones[i] = tr.Phone(fmt.Sprint("spare", i), fmt.Sprint("127.0.2.", 1+i), "udp")
	}
	return &witness{
		kind: "registrations",
		change: func(n int) bool {
			user, on := turn(n)
			return tr.attempt(phones[user], "REGISTER", "", map[bool]string{true: "Expires: 3600", false: "Expires: 0"}[on]) != ""
		},
		check: func(n int) {
			user, on := turn(n)
			phones[user].Publish("", "").Want(tr.T, map[bool]int{true: 200, false: 403}[on])
		},
	}
}

// bars bars users and lifts their bars.
func (tr *trial) bars() *witness {
	token := tr.API().Token
	var phones [spares]*e2e.Phone
	for i := range phones {
		phones[i] = tr.Phone(fmt.Sprint("spare", spares+i), fmt.Sprint("127.0.3.", 1+i), "udp")
	}
	return &witness{
		kind: "bars",
		change: func(n int) bool {
			user, on := turn(n)
			request, _ := http.NewRequestWithContext(tr.T.Context(), map[bool]string{true: http.MethodPut, false: http.MethodDelete}[on],
				fmt.Sprintf("http://%s/api/v1/users/%s/bar", tr.Admin, phones[user].User), nil)
			request.Header.Set("Authorization", "Bearer "+token)
			res, err := http.DefaultClient.Do(request)
			if err != nil {
				return false
			}
			defer res.Body.Close()
			if res.StatusCode != http.StatusNoContent {
				tr.T.Errorf("%s %s: %s", request.Method, request.URL, res.Status)
			}
			return res.StatusCode == http.StatusNoContent
		},
		check: func(n int) {
			user, on := turn(n)
			phones[user].Do("REGISTER", "").Want(tr.T, map[bool]int{true: 403, false: 200}[on])
		},
	}
}

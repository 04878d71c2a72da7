// Package link holds the two kinds of connection to a core, each a
// reconcile.Link with its config: Diameter, and the service-based interface.
package link

import (
	"context"
	"errors"
	"net"
	"strconv"
	"time"

	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/pathmtu"
)

// Timing is how long a link waits.
type Timing struct {
	Timeout  time.Duration `koanf:"timeout" default:"3s"`  // for connecting, and for each answer
	Watchdog time.Duration `koanf:"watchdog" default:"6s"` // between probes of the peer
}

func (t Timing) check(src *conf.Source, key string) {
	within := func(name string, d time.Duration) {
		if d < 100*time.Millisecond || d > 5*time.Minute {
			src.Faultf(key+"."+name, "%v is not between 100ms and 5m", d)
		}
	}
	within("timeout", t.Timeout)
	within("watchdog", t.Watchdog)
}

func isHostPort(text string) bool {
	host, port, err := net.SplitHostPort(text)
	n, _ := strconv.ParseUint(port, 10, 17)
	return err == nil && host != "" && n > 0 && n < 1<<16
}

// dial connects over TCP. Its errors leave out the ports, so that a lasting fault keeps one text.
func dial(ctx context.Context, address string, timeout time.Duration) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: timeout, Control: pathmtu.Control}).DialContext(ctx, "tcp", address)
	return conn, withoutPorts(err)
}

func withoutPorts(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}

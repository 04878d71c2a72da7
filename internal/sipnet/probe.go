package sipnet

import (
	"errors"
	"os"
	"sync"
	"time"
)

// readerProbe lets others see that the loop which reads datagrams turns. A probe ends the loop's
// read with a deadline in the past. So it needs no traffic, and works before the address has come.
type readerProbe struct {
	mu     sync.Mutex    // held while the socket's deadline changes
	turned chan struct{} // closed and replaced by the loop; nil before Serve
}

func (p *readerProbe) start() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.turned = make(chan struct{})
}

// Probe returns once the loop that reads and serves datagrams has come back to
// its socket. Before Serve and after Close it returns at once.
func (e *Endpoint) Probe() {
	e.conn(Peer{}) // the connections and the transactions share one lock
	e.reader.mu.Lock()
	turned := e.reader.turned
	_ = e.udp.SetReadDeadline(time.Unix(1, 0)) // fails once closed
	e.reader.mu.Unlock()
	if turned != nil {
		select {
		case <-turned:
		case <-e.closed:
		}
	}
}

// answerProbe takes the error of each read.
func (e *Endpoint) answerProbe(err error) {
	if err == nil || !errors.Is(err, os.ErrDeadlineExceeded) {
		return
	}
	e.reader.mu.Lock()
	defer e.reader.mu.Unlock()
	_ = e.udp.SetReadDeadline(time.Time{})
	close(e.reader.turned)
	e.reader.turned = make(chan struct{})
}

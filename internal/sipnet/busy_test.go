package sipnet

import (
	"runtime"
	"testing"
	"time"
)

func TestTheLargerTheCrowdTheWiderItIsSpread(t *testing.T) {
	var c crowd
	now := time.Now()
	for _, step := range []struct {
		after time.Duration
		more  int
		want  time.Duration
	}{
		{0, 1000, minSpread},
		{0, 39_000, 20 * time.Second},
		{10 * time.Second, 2000, 11 * time.Second},
		{0, 1_000_000, maxSpread},
		{maxSpread, 1, minSpread}, // a flood is not remembered for longer
	} {
		var got time.Duration
		now = now.Add(step.after)
		for range step.more {
			got = c.add(now)
		}
		if got != step.want {
			t.Errorf("%+v: spread over %v", step, got)
		}
	}
	for lasted := time.Second; lasted < 2*maxSpread; lasted += time.Second {
		if got := c.add(now.Add(lasted)); got != min(max(lasted, minSpread), maxSpread) {
			t.Errorf("after %v of overload: spread over %v", lasted, got)
		}
	}
}

func TestWhatARequestAllocates(t *testing.T) {
	e := listen(t, anyPort)
	defer e.Close()
	peer, _ := deafPeer(t, e)
	request := []byte(options)
	parsing := testing.AllocsPerRun(100, func() { _, _ = parse(request) })
	if own := testing.AllocsPerRun(100, func() { e.receive(request, peer) }) - parsing; own > 7 && runtime.GOOS == "linux" {
		t.Errorf("beside the parser's %v allocations, taking and answering a request makes %v", parsing, own)
	}
}

func TestACrowdIsLetInSlowlyAndSomethingIsAlwaysServed(t *testing.T) {
	served, shed := map[string]int{}, map[string]int{}
	b := backlog{serve: func(d []byte, _ Peer) { served[string(d)]++ }, shed: func(d []byte, _ Peer) { shed[string(d)]++ }}
	now := time.Now()
	for range 4000 { // twenty REGISTERs come in each turn, and a refresh in every other
		now = now.Add(time.Millisecond)
		for range 20 {
			b.add(datagram{data: []byte("REGISTER "), at: now}, false)
		}
		if b.turns%2 == 0 {
			b.add(datagram{data: []byte("PUBLISH "), at: now}, false)
		}
		b.next(now)
	}
	if shed["PUBLISH "] > 0 || served["PUBLISH "] != 2000 || served["REGISTER "] != 2000 || served["REGISTER "]+shed["REGISTER "]+b.registers.len() != 80_000 {
		t.Errorf("served %v, and shed %v", served, shed)
	}

	clear(served)
	for range 400 { // nor does a flood of other requests keep everybody out
		b.add(datagram{data: []byte("PUBLISH "), at: now}, false)
		b.next(now)
	}
	if served["REGISTER "] != 400/registerTurn {
		t.Errorf("served %v", served)
	}
}

//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"example.com/iopsgw/test/testnet"
)

const (
	overloadFactor = 10
	margin         = 1.15 // for the machine running faster later on
	mostRise       = 2.0  // the target, in milliseconds

	// lead is how long a flood has run when the emergency is declared, and shedding when routine voice is being shed.
	lead     = 500 * time.Millisecond
	shedding = 1500 * time.Millisecond
)

// overload measures an emergency call on each gateway: idle, and then in each flood.
func (b *bench) overload(chosen []flood) error {
	head, first := []string{"Flood", "Packets/s offered", "Emergency copies lost"}, []string{"None", "", ""}
	idle, lost, expected := map[*gateway]float64{}, 0, 0
	for _, g := range b.gateways {
		h, err := b.emergency(g, firstEmergency)
		if err != nil {
			return err
		}
		idle[g], lost, expected = h.quantile(0.99), lost+h.lost(), expected+h.expected
		head, first = append(head, g.name), append(first, fmt.Sprintf("%.2f ms", idle[g]))
	}
	first[2] = fmt.Sprintf("%d of %d", lost, expected)
	rows := [][]string{head, first}
	for i, f := range chosen {
		var cells []string
		least, lost, expected := flatOut*float64(burst), 0, 0
		for _, g := range b.gateways {
			h, offered, err := f.measure(b, g, firstEmergency+1+i)
			if err != nil {
				return fmt.Errorf("row %s: %w", f.row, err)
			}
			least, lost, expected = min(least, offered), lost+h.lost(), expected+h.expected
			cells = append(cells, fmt.Sprintf("%.2f ms%s", h.quantile(0.99), misses(h.quantile(0.99)-idle[g] > mostRise || h.lost() > 0)))
		}
		rows = append(rows, append([]string{f.title, fmt.Sprintf("%.1f k", least/1000), fmt.Sprintf("%d of %d", lost, expected)}, cells...))
	}
	printTable(fmt.Sprintf("The p99 delay of an emergency call. The target is no loss, and at most %g ms more than with no flood.", mostRise), rows)
	return nil
}

// measure returns what was heard of an emergency in a group, and the flood's packets a second.
func (f flood) measure(b *bench, g *gateway, group int) (h reception, offered float64, err error) {
	if f.shaped {
		defer func() { err = cmp.Or(err, testnet.Run("tc qdisc del dev t0 root")) }()
		if err := testnet.Run("tc qdisc add dev t0 root handle 1: tbf rate 100mbit burst 16k limit 1m; tc qdisc add dev t0 parent 1:1 pfifo_fast"); err != nil {
			return h, 0, err
		}
	}
	streams, err := f.streams(b, g)
	if err != nil {
		return h, 0, err
	}
	rate, packets := flatOut, burst
	if f.shaped {
		const frameHeaders = 14 + 28 // Ethernet and the tunnel
		rate, packets = overloadFactor*margin*100e6/8/float64((frameHeaders+len(streams[0].datagram))*listeners(busy)), 1
	} else if f.tenfold {
		if rate, err = b.capacity(streams); err != nil {
			return h, 0, err
		}
		rate, packets = rate*overloadFactor*margin, 1
	}
	if err := f.setPriority(b, g, true); err != nil {
		return h, 0, err
	}

	var running sync.WaitGroup
	var routine reception
	var l load
	var loadErr, routineErr error
	running.Go(func() { l, loadErr = b.load(streams, rate, lead+*callLength+100*time.Millisecond) })
	running.Go(func() {
		time.Sleep(shedding)
		routine, routineErr = b.call(g, member{busy, 0}, 1, voiceRate, lead+*callLength-shedding, nil)
	})
	time.Sleep(lead)
	h, err = b.emergency(g, group)
	running.Wait()
	offered = l.offered * float64(packets)
	_, settleErr := b.settled()
	fmt.Fprintf(os.Stderr, "%s, %s: %.0f packets/s in, %.0f copies/s out\n  emergency: %s\n  a routine talker: %s\n", f.row, g.path, offered, l.sent, &h, &routine)
	if times := offered * float64(listeners(busy)) / l.sent; f.tenfold && times < overloadFactor {
		fmt.Fprintf(os.Stderr, "  the flood was only %.1f times what was sent: measure this row again\n", times)
	}
	return h, offered, errors.Join(err, loadErr, routineErr, settleErr, f.setPriority(b, g, false))
}

// capacity returns how many of these packets a second the gateway can send to the busy group. It offers more and more, to leave little backlog.
func (b *bench) capacity(streams []*stream) (float64, error) {
	for rate := 200.0; ; rate *= 6 {
		l, err := b.load(streams, rate, 200*time.Millisecond)
		if err != nil || l.copies < l.sends*listeners(busy)*3/4 { // it was busy to the end
			_, settleErr := b.settled()
			return max(l.sent/float64(listeners(busy)), 1), cmp.Or(err, settleErr)
		}
	}
}

// load is the sends that were made and the copies that arrived meanwhile: in all, and in a second.
type load struct {
	sends, copies int
	offered, sent float64
}

func (b *bench) load(streams []*stream, rate float64, d time.Duration) (l load, err error) {
	before, beforeErr := b.copies()
	start := time.Now()
	l.sends = b.speak(streams, rate, d)
	l.offered = float64(l.sends) / time.Since(start).Seconds()
	after, err := b.copies()
	l.copies = after - before
	l.sent = float64(l.copies) / time.Since(start).Seconds()
	return l, cmp.Or(beforeErr, err, b.ctx.Err())
}

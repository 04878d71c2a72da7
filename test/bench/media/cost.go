//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"example.com/iopsgw/test/bench/rig"
)

// cost is a row of CPU for each copy, with one talker in each group.
type cost struct {
	row, title string
	groups     []int
	targets    map[string]float64 // by path, as ratios to GStreamer
	context    bool               // rtpengine is measured too, if it is installed
}

var costs = []cost{
	{"100", "100", []int{hundred}, nil, true},
	{"1000", "1,000", []int{thousand}, map[string]float64{"sockets": 0.9, "ebpf": 0.4}, true},
	{"40x10", "40 groups of 10", smallGroups(), map[string]float64{"sockets": 0.9, "ebpf": 0.6}, false},
}

func (b *bench) costs(chosen []cost) error {
	rows := [][]string{{"Listeners", "GStreamer"}}
	for _, g := range b.gateways {
		rows[0] = append(rows[0], g.name)
	}
	for _, c := range chosen {
		cells, err := c.measure(b)
		if err != nil {
			return fmt.Errorf("row %s: %w", c.row, err)
		}
		if rows = append(rows, append([]string{c.title}, cells...)); len(cells) == len(rows[0]) {
			rows[0] = append(rows[0], "rtpengine")
		}
	}
	printTable(fmt.Sprintf("CPU for each copy, and its ratio to GStreamer's: medians of %d rounds of %v.", *rounds, *length), rows)
	return nil
}

// sample is one round of one relay.
type sample struct {
	cpu               time.Duration
	expected, arrived int
}

func (s sample) perCopy() float64 { return float64(s.cpu) / float64(s.arrived) }

func (c cost) measure(b *bench) (cells []string, err error) {
	peer, err := b.gstreamer(c.groups)
	if err != nil {
		return nil, err
	}
	defer peer.process.Stop(syscall.SIGKILL)
	relays, targets := []*relay{peer}, map[*relay]float64{}
	for _, g := range b.gateways {
		relays, targets[&g.relay] = append(relays, &g.relay), c.targets[g.path]
	}
	if _, missing := exec.LookPath("rtpengine"); c.context && missing == nil {
		other, err := b.rtpengine(c.groups[0])
		if err != nil {
			return nil, err
		}
		defer other.process.Stop(syscall.SIGKILL)
		relays = append(relays, other)
	}

	var talkers []member
	for _, g := range c.groups {
		talkers = append(talkers, member{g, 0})
	}
	streams, samples := map[*relay][]*stream{}, map[*relay][]sample{}
	for _, r := range relays {
		if streams[r], err = b.streams(r, talkers...); err != nil {
			return nil, err
		}
		if err := c.warmUp(b, r, streams[r]); err != nil {
			return nil, fmt.Errorf("%s: %w", r.name, err)
		}
	}
	for round := range *rounds {
		for i := range relays {
			r := relays[(round+i)%len(relays)]
			s, err := c.round(b, r, streams[r], *length)
			if err != nil {
				return nil, err
			}
			samples[r] = append(samples[r], s)
		}
	}

	for _, r := range relays {
		cells = append(cells, c.report(r.name, samples[r], samples[peer], targets[r]))
	}
	cells[0], _, _ = strings.Cut(cells[0], ", ") // its ratio is 1
	return cells, nil
}

// warmUp talks until the relay delivers everything.
func (c cost) warmUp(b *bench, r *relay, streams []*stream) error {
	for range 40 {
		if s, err := c.round(b, r, streams, 300*time.Millisecond); err != nil || s.arrived == s.expected {
			return err
		}
	}
	return errors.New("it does not deliver every copy")
}

func (c cost) round(b *bench, r *relay, streams []*stream, d time.Duration) (s sample, err error) {
	before, beforeErr := b.copies()
	start := r.process.CPU() + softirqs()
	s.expected = listeners(c.groups[0]) * b.speak(streams, float64(voiceRate*len(streams)), d)
	time.Sleep(time.Second / voiceRate)
	s.cpu = r.process.CPU() + softirqs() - start
	after, err := b.copies()
	if after-before < s.expected && err == nil { // it is behind, and must not spill into the next round
		after, err = b.settled()
		s.cpu = r.process.CPU() + softirqs() - start
	}
	s.arrived = after - before
	return s, cmp.Or(beforeErr, err, b.ctx.Err())
}

var softirqThreads = func() (stats []string) {
	names, _ := filepath.Glob("/proc/[0-9]*/comm")
	for _, path := range names {
		if name, _ := os.ReadFile(path); strings.HasPrefix(string(name), "ksoftirqd/") {
			stats = append(stats, filepath.Join(filepath.Dir(path), "schedstat"))
		}
	}
	return stats
}()

// softirqs returns the time of the kernel threads to which a sender may leave part of its work.
func softirqs() (total time.Duration) {
	for _, path := range softirqThreads {
		var running time.Duration
		stat, _ := os.ReadFile(path)
		_, _ = fmt.Sscan(string(stat), &running)
		total += running
	}
	return total
}

// report prints the details, and returns the cell.
func (c cost) report(name string, samples, peer []sample, target float64) string {
	var costs, ratios []float64
	var expected, arrived int
	for i, s := range samples {
		costs, ratios = append(costs, s.perCopy()), append(ratios, s.perCopy()/peer[i].perCopy())
		expected, arrived = expected+s.expected, arrived+s.arrived
	}
	cost, ratio := rig.Median(costs), rig.Median(ratios)
	fmt.Fprintf(os.Stderr, "%s, %s: %.0f ns, ratio %.2f (%.2f to %.2f), lost %d of %d\n",
		c.row, name, cost, ratio, slices.Min(ratios), slices.Max(ratios), expected-arrived, expected)
	cell := message.NewPrinter(language.English).Sprintf("%.0f ns, %.2f%s", cost, ratio, misses(target > 0 && ratio > target))
	if arrived < expected {
		cell += fmt.Sprintf("; lost %d of %d", expected-arrived, expected)
	}
	return cell
}

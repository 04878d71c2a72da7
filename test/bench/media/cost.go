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

	"example.com/iopsgw/test/bench/rig"
)

// cost is a row of CPU for each copy, with one talker in each group.
type cost struct {
	groups       []int
	socket, fast float64 // the targets, as ratios to GStreamer; 0 for none
	context      bool    // rtpengine is measured too, if it is installed
}

// sample is one round of one relay.
type sample struct {
	cpu               time.Duration
	expected, arrived int
}

func (s sample) perCopy() float64 { return float64(s.cpu) / float64(s.arrived) }

func (c cost) measure(b *bench) error {
	peer, err := b.gstreamer(c.groups)
	if err != nil {
		return err
	}
	defer peer.process.Stop(syscall.SIGKILL)
	relays := []*relay{peer, b.socket, b.fast}
	if _, missing := exec.LookPath("rtpengine"); c.context && missing == nil {
		other, err := b.rtpengine(c.groups[0])
		if err != nil {
			return err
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
			return err
		}
		if err := c.warmUp(b, r, streams[r]); err != nil {
			return fmt.Errorf("%s: %w", r.name, err)
		}
	}
	for round := range *rounds {
		for i := range relays {
			r := relays[(round+i)%len(relays)]
			s, err := c.round(b, r, streams[r], *length)
			if err != nil {
				return err
			}
			samples[r] = append(samples[r], s)
		}
	}

	fmt.Printf("\nCPU for each copy: %d x %d listeners at %d packets/s, medians of %d rounds\n", len(c.groups), listeners(c.groups[0]), voiceRate, *rounds)
	for _, r := range relays {
		report(r.name, samples[r], samples[peer], map[*relay]float64{b.socket: c.socket, b.fast: c.fast}[r])
	}
	return nil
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

func report(name string, samples, peer []sample, target float64) {
	var costs, ratios []float64
	var expected, arrived int
	for i, s := range samples {
		costs, ratios = append(costs, s.perCopy()), append(ratios, s.perCopy()/peer[i].perCopy())
		expected, arrived = expected+s.expected, arrived+s.arrived
	}
	fmt.Printf("  %-24s %6.0f ns  ratio %.2f (%.2f to %.2f)  lost %d of %d", name, rig.Median(costs),
		rig.Median(ratios), slices.Min(ratios), slices.Max(ratios), expected-arrived, expected)
	if target > 0 {
		fmt.Print("  ", rig.Against(rig.Median(ratios), target))
	}
	fmt.Println()
}

package distribution

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// Drop is the reason that a packet, or one copy of it, goes no further.
type Drop uint8

// The reasons, in the order of a packet's stages. docs/protocol.md explains each.
const (
	Pass Drop = iota // not dropped
	IngressFull
	TooLarge
	Malformed
	Fragment
	NotUDP
	BadChecksum
	UnknownSender
	SpoofedSource
	WrongService
	NotAMember
	UnknownDestination
	MalformedControl
	FalseSender
	WrongTarget
	SDSOnMediaPort
	EmergencyNotPermitted
	UpgradeNotAuthorised
	CancelNotAuthorised
	Superseded
	SDSDisabled
	ReceiveOnly
	SDSTooLarge
	ContentDenied
	ContentBacklog
	QueueFull
	Stale
	NoNeighbour
	SendFailed
	dropCount
)

var dropNames = [dropCount]string{
	Pass:                  "pass",
	IngressFull:           "ingress-full",
	TooLarge:              "too-large",
	Malformed:             "malformed",
	Fragment:              "fragment",
	NotUDP:                "not-udp",
	BadChecksum:           "bad-checksum",
	UnknownSender:         "unknown-sender",
	SpoofedSource:         "spoofed-source",
	WrongService:          "wrong-service",
	NotAMember:            "not-a-member",
	UnknownDestination:    "unknown-destination",
	MalformedControl:      "malformed-control",
	FalseSender:           "false-sender",
	WrongTarget:           "wrong-target",
	SDSOnMediaPort:        "sds-on-media-port",
	EmergencyNotPermitted: "emergency-not-permitted",
	UpgradeNotAuthorised:  "upgrade-not-authorised",
	CancelNotAuthorised:   "cancel-not-authorised",
	Superseded:            "superseded",
	SDSDisabled:           "sds-disabled",
	ReceiveOnly:           "receive-only",
	SDSTooLarge:           "sds-too-large",
	ContentDenied:         "content-denied",
	ContentBacklog:        "content-backlog",
	QueueFull:             "queue-full",
	Stale:                 "stale",
	NoNeighbour:           "no-neighbour",
	SendFailed:            "send-failed",
}

func (d Drop) String() string { return dropNames[d] }

// The pause after a report doubles while drops go on.
const (
	shortestPause = time.Second
	longestPause  = 32 * time.Second
)

// drops counts on the packet path, and logs summaries off it.
type drops struct {
	counts [dropCount]atomic.Uint64
	any    chan struct{}
	tell   func(Drop, netip.AddrPort) // may be nil

	mu   sync.Mutex // only tried by the packet path
	last [dropCount]netip.AddrPort
}

func (d *drops) add(reason Drop, peer netip.AddrPort) { d.addMany(reason, peer, 1) }

func (d *drops) addMany(reason Drop, peer netip.AddrPort, count uint64) {
	if d.mu.TryLock() {
		d.last[reason] = peer
		d.mu.Unlock()
	}
	d.counts[reason].Add(count)
	select {
	case d.any <- struct{}{}:
	default:
	}
}

// report logs one line for each reason whose count has risen, until ctx ends and once after.
func (d *drops) report(ctx context.Context, log *slog.Logger) {
	var reported [dropCount]uint64
	for pause := shortestPause; ; {
		select {
		case <-d.any:
		case <-ctx.Done():
		}
		final := ctx.Err() != nil
		d.mu.Lock()
		last := d.last
		d.mu.Unlock()
		for reason := range dropCount {
			if total := d.counts[reason].Load(); total > reported[reason] {
				log.Warn("packets dropped", "reason", reason.String(), "count", total-reported[reason], "total", total, "peer", last[reason])
				reported[reason] = total
				if d.tell != nil {
					d.tell(reason, last[reason])
				}
			}
		}
		if final {
			return
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
		if pause = min(2*pause, longestPause); len(d.any) == 0 {
			pause = shortestPause
		}
	}
}

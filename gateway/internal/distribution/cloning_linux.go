package distribution

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/gateway/internal/distribution/clone"
	"example.com/iopsgw/gateway/internal/distribution/frame"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/sdk/mc"
)

// A clone is charged to no socket, so a full link would not hold clones back. So a class's copies for a link go in rounds.
// The last few of a round go through the class's packet socket, whose buffer is too small for those of two rounds:
//
//	124 clones, 4 frames | 124 clones, 4 frames | ...
//
// So a round cannot end until the clones of the round before have left, and the kernel holds little more than two rounds.
const (
	roundCopies = clone.MaxCopies
	roundFrames = 4
	leastBuffer = 0 // the kernel makes this 4,608 bytes, which is 4 to 7 frames

	maxLinks = 4096 // whose rounds are remembered
)

// cloners has one for each kind of header. The classes share them.
type cloners struct {
	staged [4]bool
	kinds  [4]cloner
}

// A kind of header is a sum of these.
const (
	ipv6Kind = 1 << iota
	routedKind
)

type cloner struct {
	*clone.Cloner
	payload []byte
	to      [clone.MaxCopies]*target
}

func (s *socket) openCloners() (err error) {
	all := new(cloners)
	for kind := range all.kinds {
		version := netip.IPv4Unspecified()
		if kind&ipv6Kind != 0 {
			version = netip.IPv6Unspecified()
		}
		if all.kinds[kind].Cloner, err = clone.New(ethernetHeader + frame.Overhead(version)); errors.Is(err, unix.EPERM) {
			err = fmt.Errorf("%w: it needs CAP_BPF, CAP_NET_ADMIN and permission to call bpf", unix.EPERM)
		}
		if err != nil {
			all.close()
			return err
		}
	}
	s.cloners = all
	for class := range s.egress {
		e := &s.egress[class]
		e.cloners, e.rounds.others = all, map[int]int{}
		setBuffer(e.resolved[frames].fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, leastBuffer)
	}
	return nil
}

func (all *cloners) close() {
	for kind := range all.kinds {
		if c := &all.kinds[kind]; c.Cloner != nil {
			c.Close()
		}
	}
}

// add stages a clone, and returns the place for its headers.
func (all *cloners) add(t *target, link int, payload []byte) []byte {
	kind := 0
	if t.addr.Port() == 0 {
		kind += routedKind
	}
	if !t.addr.Addr().Is4() {
		kind += ipv6Kind
	}
	c := &all.kinds[kind]
	all.staged[kind], c.payload, c.to[c.Len()] = true, payload, t
	return c.Add(link)
}

// sendClones sends all that are staged.
func (s *socket) sendClones(class mc.Class) {
	for kind, staged := range s.cloners.staged {
		if !staged {
			continue
		}
		c := &s.cloners.kinds[kind]
		sent := uint64(c.Len())
		c.Send(c.payload, priorities[class], func(i int) {
			sent--
			s.drops.add(traffic.SendFailed, c.to[i].addr)
		})
		s.sent[class].Add(sent)
		s.fast.Add(sent)
		s.cloned.Add(sent)
	}
	clear(s.cloners.staged[:])
}

// rounds knows how far a class is in its round on each link.
type rounds struct {
	link, copies int // of the last copy
	others       map[int]int
	ended        bool // a round has, and so must the batch, or the next round's clones would go before its frames
}

// next counts a copy, and reports whether it is to be a clone.
func (r *rounds) next(link int) (cloned bool) {
	if link != r.link {
		if len(r.others) >= maxLinks {
			clear(r.others)
		}
		r.others[r.link] = r.copies
		r.link, r.copies = link, r.others[link]
	}
	cloned = r.copies < roundCopies-roundFrames
	r.copies = (r.copies + 1) % roundCopies
	r.ended = r.copies == 0
	return cloned
}

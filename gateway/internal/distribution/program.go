package distribution

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"golang.org/x/net/bpf"

	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/internal/wire/monp"
)

// These are programs in classic BPF, which the kernel takes without privilege. Offset 0
// is the handset's packet, tunnelled or routed, and offset outer the packet that arrived.
const (
	outer = 1<<32 - 0x100000 // SKF_NET_OFF

	keyFactor = 0x9e3779b1
	keyMask   = math.MaxInt32 // the kernel makes two instructions of a comparison with more

	rtcpApp = 204 // the packet type of floor control
)

type program = []bpf.Instruction

// The offsets of the addresses in each IP version's header.
var (
	source      = [2]uint32{12, 8}
	destination = [2]uint32{16, 24}
)

// sorter returns the program that gives a packet's receive queue.
func (p plan) sorter() program {
	return slices.Concat(
		loadKey(outer, source), returnIfAmong(p.flooders, floodQueue),
		loadSender(), returnIfAmong(p.flooders, floodQueue), returnIfAmong(p.senders, urgentQueue),
		loadKey(0, destination), returnIfAmong(p.groups, urgentQueue),
		byVersion(0, program{bpf.LoadMemShift{}}, program{bpf.LoadConstant{Dst: bpf.RegX, Val: 40}}),
		program{bpf.LoadIndirect{Off: 2, Size: 2}}, returnIfAmong([]uint32{feedback.Port}, controlQueue),
		ifEqual(monp.Port, callControl()),
		program{bpf.LoadIndirect{Off: 8 + 1, Size: 1}}, returnIfAmong([]uint32{rtcpApp}, controlQueue),
		program{bpf.RetConstant{Val: uint32(routineQueue)}},
	)
}

// callControl gives the receive queue of a MONP message, whose UDP header is at X. packets.md has the offsets.
func callControl() program {
	const message = 8
	ofType := func(offset uint32, t monp.CallType) program {
		return slices.Concat(program{bpf.LoadIndirect{Off: message + offset, Size: 1}}, returnIfAmong([]uint32{uint32(t)}, alarmQueue),
			program{bpf.RetConstant{Val: uint32(controlQueue)}})
	}
	return slices.Concat(
		program{bpf.LoadIndirect{Off: message, Size: 1}}, returnIfAmong([]uint32{uint32(monp.GroupAlert)}, alarmQueue),
		ifEqual(uint32(monp.GroupAnnouncement), ofType(3, monp.EmergencyGroupCall)),
		ifEqual(uint32(monp.PrivateSetup), ofType(4, monp.EmergencyPrivateCall)),
		program{bpf.RetConstant{Val: uint32(controlQueue)}},
	)
}

// ifEqual runs a short program if A has that value.
func ifEqual(value uint32, then program) program {
	return append(program{bpf.JumpIf{Val: value, SkipFalse: uint8(len(then))}}, then...)
}

// loadSender loads the key of the packet's source. Behind a NAT, where many share the outer one, that is the alias.
func loadSender() program {
	alias := loadKey(0, source)
	p := append(loadKey(outer, source), bpf.Jump{Skip: uint32(len(alias))})
	for _, network := range traffic.Aliases { // a match jumps to alias
		p = append(ifWithin(source, []netip.Prefix{network}, program{bpf.Jump{Skip: uint32(len(p))}}), p...)
	}
	return append(p, alias...)
}

// byVersion runs one of two short programs, by the IP version of the header at base.
func byVersion(base uint32, ipv4, ipv6 program) program {
	return slices.Concat(
		program{bpf.LoadAbsolute{Off: base, Size: 1}, bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: 0x20, SkipTrue: uint8(len(ipv4) + 1)}},
		ipv4, program{bpf.Jump{Skip: uint32(len(ipv6))}}, ipv6)
}

// loadKey computes what key does.
func loadKey(base uint32, field [2]uint32) program {
	ipv6 := program{bpf.LoadAbsolute{Off: base + field[1], Size: 4}}
	for word := uint32(4); word < 16; word += 4 {
		ipv6 = append(ipv6, bpf.ALUOpConstant{Op: bpf.ALUOpMul, Val: keyFactor}, bpf.TAX{},
			bpf.LoadAbsolute{Off: base + field[1] + word, Size: 4}, bpf.ALUOpX{Op: bpf.ALUOpAdd})
	}
	return append(byVersion(base, program{bpf.LoadAbsolute{Off: base + field[0], Size: 4}}, ipv6), bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: keyMask})
}

func returnIfAmong(values []uint32, l rxQueue) (p program) {
	for some := range slices.Chunk(values, math.MaxUint8) { // as far as a jump reaches
		for i, value := range some {
			p = append(p, bpf.JumpIf{Val: value, SkipTrue: uint8(len(some) - i)})
		}
		p = append(p, bpf.Jump{Skip: 1}, bpf.RetConstant{Val: uint32(l)})
	}
	return p
}

var (
	refuse = program{bpf.RetConstant{}}
	accept = program{bpf.RetConstant{Val: math.MaxUint16}}

	// What stays on its link is no group's: IGMP, MLD, neighbour discovery and the like.
	linkLocalGroups = []netip.Prefix{netip.MustParsePrefix("224.0.0.0/24"), netip.MustParsePrefix("ff02::/16")}
	anyGroup        = []netip.Prefix{netip.MustParsePrefix("224.0.0.0/4"), netip.MustParsePrefix("ff00::/8")}
)

// routedFilter returns the program that picks the handsets' packets out of all that come in on
// an interface: those from their networks, to a group, their networks or an alias, and not to this machine.
func routedFilter(index int, networks, own []netip.Prefix) program {
	const packetHost, packetMulticast, ipv4, ipv6 = 0, 2, 0x0800, 0x86dd
	require := func(what bpf.Extension, one, other uint32) program {
		return program{bpf.LoadExtension{Num: what}, bpf.JumpIf{Val: one, SkipTrue: 2}, bpf.JumpIf{Val: other, SkipTrue: 1}, refuse[0]}
	}
	rest := slices.Concat(
		ifWithin(destination, slices.Concat(own, linkLocalGroups), refuse),
		ifWithin(destination, slices.Concat(networks, anyGroup, traffic.Aliases[:]), accept), refuse)
	sources := refuse
	for _, network := range networks { // a match jumps over the other tests and the refusal
		sources = append(ifWithin(source, []netip.Prefix{network}, program{bpf.Jump{Skip: uint32(len(sources))}}), sources...)
	}
	return slices.Concat(
		require(bpf.ExtInterfaceIndex, uint32(index), uint32(index)), require(bpf.ExtType, packetHost, packetMulticast),
		require(bpf.ExtVLANTagPresent, 0, 0), require(bpf.ExtProto, ipv4, ipv6), sources, rest)
}

// ifWithin runs a short program if an address of the packet is in one of the prefixes.
func ifWithin(field [2]uint32, prefixes []netip.Prefix, then program) (p program) {
	for _, prefix := range prefixes {
		version, offset, tests := uint32(4), field[0], then
		if prefix.Addr().Is6() {
			version, offset = 6, field[1]
		}
		test := func(load bpf.LoadAbsolute, mask, want uint32) {
			tests = append(program{load, bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: mask}, bpf.JumpIf{Val: want & mask, SkipFalse: uint8(len(tests))}}, tests...)
		}
		for bit := 0; bit < prefix.Bits(); bit += 32 {
			test(bpf.LoadAbsolute{Off: offset + uint32(bit/8), Size: 4},
				^uint32(math.MaxUint32>>min(32, prefix.Bits()-bit)), binary.BigEndian.Uint32(prefix.Addr().AsSlice()[bit/8:]))
		}
		test(bpf.LoadAbsolute{Size: 1}, 0xf0, version<<4) // this one comes first
		p = append(p, tests...)
	}
	return p
}

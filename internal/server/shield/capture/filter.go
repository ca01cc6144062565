package capture

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"golang.org/x/net/bpf"
)

// A Signature is a run of bytes that identifies a protocol. It is four or eight bytes long, and lies within the
// first eight bytes of a payload.
type Signature struct {
	UDP    bool
	Offset uint32
	Bytes  string
}

// A Filter says which packets the kernel captures: those that have one of the signatures, and all to or from one
// of the ports or servers. It may let through a few others.
type Filter struct {
	Signatures []Signature
	Ports      []uint16
	Servers    []netip.AddrPort
}

const (
	protocolTCP, protocolUDP = 6, 17
	// leafKeys is the size at which the binary search for a server turns to comparing keys one by one.
	leafKeys = 8
)

// The BPF program keeps these values in its scratch memory.
const (
	atProtocol = iota
	atSource   // the last four bytes of the address
	atDestination
	atHeader // the offset of the TCP or UDP header
)

type program = []bpf.Instruction

var accept, reject = bpf.RetConstant{Val: maxFrame}, bpf.RetConstant{Val: 0}

// program returns the filter as classic BPF, for packets that begin with their IP header.
func (f Filter) program() program {
	keep := func(offset uint32, size, slot int) program {
		return program{bpf.LoadAbsolute{Off: offset, Size: size}, bpf.StoreScratch{Src: bpf.RegA, N: slot}}
	}
	v6 := slices.Concat(
		program{bpf.JumpIf{Val: 6, SkipTrue: 1}, reject},
		keep(6, 1, atProtocol), keep(20, 4, atSource), keep(36, 4, atDestination),
		program{bpf.LoadConstant{Dst: bpf.RegX, Val: 40}})
	v4 := slices.Concat(
		program{bpf.LoadAbsolute{Off: 6, Size: 2}, bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: 0x3fff, SkipFalse: 1}, reject}, // This rejects fragments.
		keep(9, 1, atProtocol), keep(12, 4, atSource), keep(16, 4, atDestination),
		program{bpf.LoadMemShift{Off: 0}, bpf.Jump{Skip: uint32(len(v6))}})
	return slices.Concat(
		program{
			bpf.LoadAbsolute{Off: 0, Size: 1},
			bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 4},
			bpf.JumpIf{Val: 4, SkipFalse: uint8(len(v4))},
		},
		v4, v6,
		program{
			bpf.StoreScratch{Src: bpf.RegX, N: atHeader},
			bpf.LoadScratch{Dst: bpf.RegA, N: atProtocol},
			bpf.JumpIf{Val: protocolTCP, SkipTrue: 2},
			bpf.JumpIf{Val: protocolUDP, SkipTrue: 1},
			reject,
		},
		f.endpoint(0, atSource), f.endpoint(2, atDestination), f.payloads())
}

// endpoint returns the code that accepts a packet by its source or by its destination. A server's key is the sum
// of its port and the last four bytes of its address, so that there is only one word to look up.
func (f Filter) endpoint(portOffset uint32, address int) program {
	p := program{bpf.LoadIndirect{Off: portOffset, Size: 2}}
	for _, port := range f.Ports {
		p = append(p, bpf.JumpIf{Val: uint32(port), SkipFalse: 1}, accept)
	}
	if len(f.Servers) == 0 {
		return p
	}
	var keys []uint32
	for _, s := range f.Servers {
		addr := s.Addr().As16()
		keys = append(keys, binary.BigEndian.Uint32(addr[12:])+uint32(s.Port()))
	}
	slices.Sort(keys)
	p = append(p, bpf.LoadScratch{Dst: bpf.RegX, N: address}, bpf.ALUOpX{Op: bpf.ALUOpAdd}, bpf.LoadScratch{Dst: bpf.RegX, N: atHeader})
	return append(p, search(slices.Compact(keys), 0)...)
}

// search returns the code of a binary search, which accepts the packet if register A is among the sorted keys.
// Otherwise it skips to its own end, and beyond more instructions.
func search(keys []uint32, beyond int) (p program) {
	if len(keys) <= leafKeys {
		for i, key := range keys {
			p = append(p, bpf.JumpIf{Val: key, SkipTrue: uint8(len(keys) - i)})
		}
		return append(p, bpf.Jump{Skip: uint32(beyond + 1)}, accept)
	}
	half := len(keys) / 2
	upper := search(keys[half:], beyond)
	lower := search(keys[:half], beyond+len(upper))
	return slices.Concat(program{bpf.JumpIf{Cond: bpf.JumpGreaterOrEqual, Val: keys[half], SkipFalse: 1}, bpf.Jump{Skip: uint32(len(lower))}}, lower, upper)
}

// payloads returns the code that matches the signatures. It must come last, because a load beyond the end of a
// packet rejects that packet.
func (f Filter) payloads() program {
	const udpHeader = 8
	tcp := program{
		bpf.LoadIndirect{Off: 12, Size: 1},
		bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0xf0},
		bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 2},
		bpf.ALUOpX{Op: bpf.ALUOpAdd},
		bpf.TAX{},
	}
	var udp program
	for _, s := range f.Signatures {
		if s.UDP {
			udp = append(udp, s.match(udpHeader)...)
		} else {
			tcp = append(tcp, s.match(0)...)
		}
	}
	return slices.Concat(
		program{bpf.LoadScratch{Dst: bpf.RegA, N: atProtocol}, bpf.JumpIf{Val: protocolTCP, SkipTrue: uint8(len(udp) + 1)}},
		udp, program{reject}, tcp, program{reject})
}

func (s Signature) match(payload uint32) (p program) {
	for i := 0; i < len(s.Bytes); i += 4 {
		p = append(p,
			bpf.LoadIndirect{Off: payload + s.Offset + uint32(i), Size: 4},
			bpf.JumpIf{Val: binary.BigEndian.Uint32([]byte(s.Bytes[i:])), SkipFalse: uint8((len(s.Bytes)-i)/2 - 1)})
	}
	return append(p, accept)
}

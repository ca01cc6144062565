package capture

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/net/bpf"
	"pgregory.net/rapid"
)

// frameOf writes a packet as raw IP, with no checksums.
func frameOf(p Packet) []byte {
	be := binary.BigEndian
	transport, protocol := be.AppendUint16(be.AppendUint16(nil, p.From.Port()), p.To.Port()), byte(protocolTCP)
	if p.UDP {
		transport, protocol = append(be.AppendUint16(transport, uint16(8+len(p.Payload))), 0, 0), protocolUDP
	} else { // The TCP header gets four bytes of options.
		transport = append(be.AppendUint32(transport, p.Seq), 0, 0, 0, 0, 6<<4, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1)
	}
	transport = append(transport, p.Payload...)
	header := append(be.AppendUint16([]byte{0x60, 0, 0, 0}, uint16(len(transport))), protocol, 64)
	if p.From.Addr().Is4() {
		header = append(be.AppendUint16([]byte{0x45, 0}, uint16(20+len(transport))), 0, 0, 0x40, 0, 64, protocol, 0, 0)
	}
	return slices.Concat(header, p.From.Addr().AsSlice(), p.To.Addr().AsSlice(), transport)
}

func endpoints(v6 bool) *rapid.Generator[netip.AddrPort] {
	return rapid.Custom(func(t *rapid.T) netip.AddrPort {
		host := rapid.Byte().Draw(t, "host")
		addr := netip.AddrFrom4([4]byte{10, 0, host, 0})
		if v6 {
			addr = netip.AddrFrom16([16]byte{0: 0xfd, 13: host})
		}
		return netip.AddrPortFrom(addr, rapid.Uint16Range(1, 4).Draw(t, "port"))
	})
}

var packets = rapid.Custom(func(t *rapid.T) Packet {
	ends := endpoints(rapid.Bool().Draw(t, "v6"))
	payload := rapid.SampledFrom([]string{"GET /announce", "GET /index", "..GET ....", "GET", "x"}).Draw(t, "payload")
	return Packet{From: ends.Draw(t, "from"), To: ends.Draw(t, "to"), UDP: rapid.Bool().Draw(t, "udp"), Payload: []byte(payload)}
})

func TestTheFilterAgreesWithItsDescription(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := packets.Draw(t, "packet")
		f := Filter{
			Signatures: []Signature{{Bytes: "GET /ann"}, {UDP: true, Offset: 2, Bytes: "GET "}},
			Ports:      []uint16{4},
			Servers:    rapid.SliceOfN(endpoints(p.From.Addr().Is6()), rapid.SampledFrom([]int{0, 20, 256}).Draw(t, "least"), 256).Draw(t, "servers"),
		}
		want := p.From.Port() == 4 || p.To.Port() == 4 || slices.Contains(f.Servers, p.From) || slices.Contains(f.Servers, p.To) ||
			string(p.Payload) == map[bool]string{false: "GET /announce", true: "..GET ...."}[p.UDP]
		vm, err := bpf.NewVM(f.program())
		if err != nil {
			t.Fatal(err)
		}
		if kept, err := vm.Run(frameOf(p)); err != nil || (kept > 0) != want {
			t.Fatalf("kept %d bytes, %v; want %v", kept, err, want)
		}
	})
}

// record returns a capture in the pcap or the pcapng format.
func record(ng bool, frames ...[]byte) []byte {
	var file bytes.Buffer
	classic := pcapgo.NewWriter(&file)
	write, flush := classic.WritePacket, func() error { return nil }
	if ng {
		w, _ := pcapgo.NewNgWriter(&file, layers.LinkTypeRaw)
		write, flush = w.WritePacket, w.Flush
	} else {
		_ = classic.WriteFileHeader(maxFrame, layers.LinkTypeRaw) // A write to a Buffer cannot fail.
	}
	for _, frame := range frames {
		_ = write(gopacket.CaptureInfo{CaptureLength: len(frame), Length: len(frame)}, frame)
	}
	_ = flush()
	return file.Bytes()
}

func TestAFileYieldsWholePacketsOnly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := packets.Draw(t, "packet")
		frame := frameOf(want)
		f, err := OpenFile(bytes.NewReader(record(rapid.Bool().Draw(t, "ng"), frame[:rapid.IntRange(0, len(frame)-1).Draw(t, "cut")], frame)))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := f.Next(); err != nil || got.From != want.From || got.To != want.To || got.UDP != want.UDP || !bytes.Equal(got.Payload, want.Payload) {
			t.Fatalf("got %+v, %v", got, err)
		}
		if got, err := f.Next(); err == nil {
			t.Fatalf("also got %+v", got)
		}
	})
}

func FuzzFile(f *testing.F) {
	for i := range 4 {
		f.Add(record(i%2 == 0, frameOf(packets.Example(i))))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		file, err := OpenFile(bytes.NewReader(b))
		for err == nil {
			var p Packet
			p, err = file.Next()
			if err == nil && (!p.From.IsValid() || !p.To.IsValid()) {
				t.Fatalf("accepted %+v", p)
			}
		}
	})
}

func TestAStreamPutsSegmentsInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want, syn := rapid.SliceOfN(rapid.Byte(), 1, 60).Draw(t, "data"), rapid.SampledFrom([]uint32{7, 1<<31 - 9, 1<<32 - 9}).Draw(t, "syn")
		var segments []segment
		for at := 0; at < len(want); at += rapid.IntRange(1, 4).Draw(t, "step") {
			segments = append(segments, segment{syn + 1 + uint32(at), want[at:min(at+rapid.IntRange(4, 9).Draw(t, "size"), len(want))]})
		}
		var s Stream
		var got []byte
		s.Start(syn)
		for _, g := range rapid.Permutation(segments).Draw(t, "order") {
			if !s.Add(g.seq, g.data) {
				t.Fatal("it is over its limit")
			}
			got = append(got, s.Bytes()...)
			s.Consume(len(s.Bytes()))
		}
		if !bytes.Equal(got, want) || s.Size() != 0 {
			t.Fatalf("got %v, with %d bytes left", got, s.Size())
		}
	})
}

func FuzzStream(f *testing.F) {
	f.Add([]byte{0, 2, 9, 3, 2, 7})
	f.Fuzz(func(t *testing.T, plan []byte) {
		var s Stream
		s.Start(1<<32 - 1)
		for ok := true; ok && len(plan) >= 2; plan = plan[2:] {
			data := make([]byte, plan[1])
			for i := range data {
				data[i] = plan[0] + byte(i)
			}
			ok = s.Add(uint32(plan[0]), data)
		}
		for i, b := range s.Bytes() {
			if b != byte(i) {
				t.Fatalf("byte %d is %d", i, b)
			}
		}
	})
}

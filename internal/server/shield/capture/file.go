package capture

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// maxFrame is the most that tcpdump records of a frame.
const maxFrame = 256 << 10

// A File is a capture in the pcap or pcapng format.
type File struct {
	frames  gopacket.ZeroCopyPacketDataSource
	link    layers.LinkType
	decoder decoder
}

// ErrDamaged says that a file is cut off or corrupt after the packets that were read.
var ErrDamaged = errors.New("the rest of the capture is cut off or damaged")

// recoverDamage turns a panic into ErrDamaged, because gopacket panics on some malformed blocks.
// It must be deferred.
func recoverDamage(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%w: %v", ErrDamaged, cause)
	}
}

// OpenFile reads the header of a capture.
func OpenFile(r io.Reader) (f *File, err error) {
	defer recoverDamage(&err)
	buffered := bufio.NewReader(r)
	if magic, _ := buffered.Peek(4); string(magic) == "\n\r\r\n" {
		var ng *pcapgo.NgReader
		ng, err = pcapgo.NewNgReader(buffered, pcapgo.DefaultNgReaderOptions)
		if err == nil {
			f = &File{frames: ng, link: ng.LinkType()}
		}
	} else {
		var classic *pcapgo.Reader
		classic, err = pcapgo.NewReader(buffered)
		if err == nil {
			classic.SetSnaplen(maxFrame)
			f = &File{frames: classic, link: classic.LinkType()}
		}
	}
	if err != nil {
		return nil, fmt.Errorf("it is not a pcap or pcapng file (%w); record one with tcpdump -w", err)
	}
	if firstLayer(f.link, nil) == gopacket.LayerTypeZero {
		return nil, fmt.Errorf("its link type is %d; record Ethernet, raw IP or Linux's any", f.link)
	}
	return f, nil
}

// Next returns the next packet. The error is io.EOF at the end, or ErrDamaged.
func (f *File) Next() (_ Packet, err error) {
	defer recoverDamage(&err)
	for {
		frame, info, err := f.frames.ZeroCopyReadPacketData()
		if errors.Is(err, io.EOF) {
			return Packet{}, io.EOF
		} else if err != nil {
			return Packet{}, fmt.Errorf("%w: %w", ErrDamaged, err)
		}
		if p, ok := f.decoder.decode(f.link, frame); ok {
			p.At = info.Timestamp
			return p, nil
		}
	}
}

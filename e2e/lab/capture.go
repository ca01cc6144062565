package lab

import (
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
)

// TCPDump is the package that a Capture needs.
var TCPDump = Package{"tcpdump", onPath("tcpdump")}

// A Capture is tcpdump, recording the UDP over IPv4 that a host sends and receives.
type Capture struct {
	*Process
	path string
}

// A Datagram is a captured UDP packet.
type Datagram struct {
	From, To netip.Addr
	Payload  []byte
}

// Capture starts a capture on a host of a Network, with its file in home. The caller must Kill it.
func (h Host) Capture(ctx context.Context, home string) (*Capture, error) {
	if h.ns == nil {
		return nil, ErrNoNamespaces
	}
	path := filepath.Join(home, "capture.pcap")
	// -Z root keeps tcpdump from switching to its own user, which could not write in home.
	cmd := exec.Command("tcpdump", "-i", "eth0", "-Z", "root", "--immediate-mode", "-s", "2048", "-w", path, "ip and udp")
	p, err := h.startAndAwait(ctx, confine(cmd, home), "listening on")
	if err != nil {
		return nil, err
	}
	return &Capture{p, path}, nil
}

// End stops the capture and returns what it holds. It fails if any packet was missed.
func (c *Capture) End(ctx context.Context) (datagrams []Datagram, err error) {
	const fileHeader, recordHeader, ethernet, udpHeader = 24, 16, 14, 8
	if err := c.Signal(syscall.SIGTERM); err != nil {
		return nil, err
	}
	if _, err := c.Wait(ctx); err != nil {
		return nil, err
	}
	if err := c.await(ctx, &c.Stderr, func(l line) bool { return l.text == "0 packets dropped by kernel\n" }); err != nil {
		return nil, fmt.Errorf("the capture has gaps: %s", c.Report())
	}
	file, err := os.ReadFile(c.path)
	if err != nil {
		return nil, err
	}
	for rest := file[fileHeader:]; len(rest) > 0; {
		end := recordHeader + binary.NativeEndian.Uint32(rest[8:])
		ip := rest[recordHeader+ethernet : end]
		datagrams = append(datagrams, Datagram{
			From: netip.AddrFrom4([4]byte(ip[12:])), To: netip.AddrFrom4([4]byte(ip[16:])), Payload: ip[4*(ip[0]&0xf)+udpHeader:],
		})
		rest = rest[end:]
	}
	return datagrams, nil
}

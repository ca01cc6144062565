package lab

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// A Tap sees the IPv4 packets that reach the router.
type Tap struct{ fd int }

// Tap starts a Tap. The caller must close it.
func (n *Network) Tap() (t Tap, err error) {
	protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_IP))
	err = n.router.do(func() (err error) {
		t.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, int(protocol))
		return os.NewSyscallError("socket", err)
	})
	if err == nil {
		// The default buffer holds only 100 packets.
		_ = unix.SetsockoptInt(t.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20)
	}
	return t, err
}

// Count returns how many packets since the last call went from a host to a prefix, and
// contained the given bytes.
func (t Tap) Count(from netip.Addr, to netip.Prefix, content []byte) (count int) {
	const source, destination, header = 12, 16, 20
	packet := make([]byte, 1<<16)
	for {
		n, err := unix.Read(t.fd, packet)
		if err != nil {
			return count
		}
		addr := func(offset int) netip.Addr { return netip.AddrFrom4([4]byte(packet[offset:])) }
		if n >= header && addr(source) == from && to.Contains(addr(destination)) && bytes.Contains(packet[header:n], content) {
			count++
		}
	}
}

// Close ends the tap.
func (t Tap) Close() { unix.Close(t.fd) }

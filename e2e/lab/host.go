package lab

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
)

// A Host is somewhere to run a peer. The zero Host is this machine, with no address.
type Host struct {
	// Addr is where its peer listens.
	Addr netip.AddrPort

	ns *namespace
}

// Ports on loopback come from below the range that systems give to outgoing
// connections, so that none is taken between our look and the peer's start.
const (
	firstPort = 12000
	portRange = 20000
	portTries = 100
)

var portsUsed atomic.Uint32

// Loopback returns a host on a free port of a loopback address of this machine.
func Loopback(ip netip.Addr) (h Host, err error) {
	offset := uint32(os.Getpid()) * 1000 // apart from other labs that are not sealed
	for range portTries {
		h.Addr = netip.AddrPortFrom(ip, uint16(firstPort+(offset+portsUsed.Add(1))%portRange))
		var probe net.Listener
		if probe, err = net.Listen("tcp", h.Addr.String()); err == nil {
			return h, probe.Close()
		}
	}
	return Host{}, err
}

// Configure runs a command line, such as one of ip's, on a host of a Network.
func (h Host) Configure(line string) error {
	if h.ns == nil {
		return ErrNoNamespaces
	}
	return h.ns.configure(line)
}

// AwaitConnection waits until a host of a Network has a TCP connection to the
// port of other.
func (h Host) AwaitConnection(ctx context.Context, other Host) error {
	err := Poll(ctx, func() bool {
		sockets, err := h.ns.run("ss --tcp --no-header state established dst " + other.Addr.String())
		return err == nil && len(sockets) > 0
	})
	if err != nil {
		return fmt.Errorf("waiting for %s to connect to %s: %w", h.Addr, other.Addr, err)
	}
	return nil
}

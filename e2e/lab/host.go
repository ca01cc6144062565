package lab

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
)

// A Host is a place to run a program. The zero Host is this machine, with no address.
type Host struct {
	// Addr is where a peer or a server on the host listens.
	Addr netip.AddrPort

	ns *namespace
}

// Ports on loopback come from below the range that systems give to outgoing connections. So no
// connection takes a port between our check that it is free and the peer's start.
const (
	firstPort = 12000
	portRange = 20000
	portTries = 100
)

var portsUsed atomic.Uint32

// Loopback returns a host on a free port of a loopback address of this machine.
func Loopback(ip netip.Addr) (h Host, err error) {
	// The offset keeps us apart from other labs that are not isolated.
	offset := uint32(os.Getpid()) * 1000
	for range portTries {
		h.Addr = netip.AddrPortFrom(ip, uint16(firstPort+(offset+portsUsed.Add(1))%portRange))
		var probe net.Listener
		probe, err = net.Listen("tcp", h.Addr.String())
		if err == nil {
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

// Output runs a command line on a host of a Network, and returns what it prints.
func (h Host) Output(line string) (string, error) {
	if h.ns == nil {
		return "", ErrNoNamespaces
	}
	out, err := h.ns.run(line)
	return string(out), err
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

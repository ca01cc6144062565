package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"syscall"
)

// A Dialer opens all of a node's sockets, so that its rules hold for every one of them.
// The zero value has no rules. It is a value: the methods that narrow it return a copy.
type Dialer struct {
	// Local is the address to dial from, unless it is invalid or unspecified.
	Local netip.Addr
	// Device is the one network interface to use, or empty for any. Control ties a socket to it.
	Device string
	// Control, if set, is applied to every socket before it is used, as by a net.Dialer.
	Control func(network, address string, c syscall.RawConn) error
	// Blocked, if set, reports whether an address is on the user's block list.
	Blocked func(netip.Addr) bool
	// LookUp, if set, replaces the system's resolver.
	LookUp func(ctx context.Context, network, host string) ([]netip.Addr, error)

	untrusted bool
	rule      func(netip.Addr) error
}

// A ForbiddenError says why an address must not be dialled.
type ForbiddenError string

func (e ForbiddenError) Error() string { return string(e) }

// Untrusted returns a dialer for addresses that a stranger may have chosen, such as those in a
// torrent's URLs. It refuses link-local addresses, where clouds keep their metadata services.
func (d Dialer) Untrusted() Dialer {
	d.untrusted = true
	return d
}

// Only returns a dialer that also refuses the addresses for which rule gives an error.
func (d Dialer) Only(rule func(netip.Addr) error) Dialer {
	d.rule = rule
	return d
}

// WithoutBlockList returns a dialer for servers such as trackers. A block list names peers,
// and the usual ones cover the hosting networks in which such servers run.
func (d Dialer) WithoutBlockList() Dialer {
	d.Blocked = nil
	return d
}

// From returns a dialer with another local address. The zero address leaves the choice to the system.
func (d Dialer) From(local netip.Addr) Dialer {
	d.Local = local
	return d
}

// Blocks reports whether an address is on the block list.
func (d Dialer) Blocks(addr netip.Addr) bool { return d.Blocked != nil && d.Blocked(addr) }

// Check returns a [ForbiddenError] if addr must not be dialled.
func (d Dialer) Check(addr netip.Addr) error {
	switch addr = addr.Unmap().WithZone(""); {
	case d.untrusted && addr.IsLinkLocalUnicast():
		return ForbiddenError(fmt.Sprintf("it leads to the link-local address %s, which is never called", addr))
	case d.Blocks(addr):
		return ForbiddenError(fmt.Sprintf("it leads to %s, which is on the block list", addr))
	case d.rule != nil:
		return d.rule(addr)
	}
	return nil
}

// SupportsFamily reports whether the dialer can use addr's version of IP. It can use both unless Local is a specific address.
func (d Dialer) SupportsFamily(addr netip.Addr) bool {
	return !d.bound() || d.Local.Unmap().Is4() == addr.Unmap().Is4()
}

func (d Dialer) bound() bool { return d.Local.IsValid() && !d.Local.IsUnspecified() }

// Dial connects to one address. The network is tcp or udp, with or without a version of IP.
func (d Dialer) Dial(ctx context.Context, network string, to netip.AddrPort) (net.Conn, error) {
	if err := d.Check(to.Addr()); err != nil {
		return nil, err
	}
	dialer := net.Dialer{Control: d.Control}
	switch from := netip.AddrPortFrom(d.Local.Unmap(), 0); {
	case !d.bound():
	case strings.HasPrefix(network, "udp"):
		dialer.LocalAddr = net.UDPAddrFromAddrPort(from)
	default:
		dialer.LocalAddr = net.TCPAddrFromAddrPort(from)
	}
	return dialer.DialContext(ctx, network, to.String())
}

// Resolve returns the addresses of HOST:PORT. The network is ip, ip4 or ip6.
func (d Dialer) Resolve(ctx context.Context, network, hostPort string) ([]netip.AddrPort, error) {
	host, portText, err := net.SplitHostPort(hostPort)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, &net.AddrError{Err: "invalid port", Addr: hostPort}
	}
	ips, err := d.lookUp(ctx, network, host)
	addrs := make([]netip.AddrPort, len(ips))
	for i, ip := range ips {
		addrs[i] = netip.AddrPortFrom(ip.Unmap(), uint16(port))
	}
	return addrs, err
}

func (d Dialer) lookUp(ctx context.Context, network, host string) ([]netip.Addr, error) {
	if literal, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{literal}, nil
	}
	if d.LookUp != nil {
		return d.LookUp(ctx, network, host)
	}
	return net.DefaultResolver.LookupNetIP(ctx, network, host)
}

// Listen opens a TCP port. The unspecified IPv6 address takes IPv4 too.
func (d Dialer) Listen(at netip.AddrPort) (net.Listener, error) {
	listener, err := (&net.ListenConfig{Control: d.Control}).Listen(context.Background(), networkFor("tcp", at), at.String())
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", at, withoutAddresses(err))
	}
	return listener, nil
}

// ListenUDP is Listen for a UDP port.
func (d Dialer) ListenUDP(at netip.AddrPort) (*net.UDPConn, error) {
	conn, err := (&net.ListenConfig{Control: d.Control}).ListenPacket(context.Background(), networkFor("udp", at), at.String())
	if err != nil {
		return nil, fmt.Errorf("cannot listen on UDP %s: %w", at, withoutAddresses(err))
	}
	return conn.(*net.UDPConn), nil
}

func networkFor(protocol string, at netip.AddrPort) string {
	if at.Addr().Is4() {
		return protocol + "4"
	}
	return protocol
}

func withoutAddresses(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}

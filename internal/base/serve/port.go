package serve

import (
	"net"
	"net/netip"

	"hither/internal/base/serve/udp"
)

// portTries bounds the search for a port that is free for both protocols.
const portTries = 20

// A Port is a TCP and a UDP socket at one address.
type Port struct {
	Addr netip.AddrPort
	TCP  net.Listener
	UDP  udp.Socket
}

// Listen opens a Port, and asks the system for UDP buffers of the given size. The unspecified IPv6 address accepts
// IPv4 too. The caller must Close the port.
func Listen(at netip.AddrPort, buffer int) (p *Port, err error) {
	for range portTries {
		p, err = listen(at, buffer)
		if err == nil || at.Port() != 0 {
			break
		}
	}
	return p, err
}

func listen(at netip.AddrPort, buffer int) (*Port, error) {
	family := ""
	if at.Addr().Is4() {
		family = "4"
	}
	l, err := net.ListenTCP("tcp"+family, net.TCPAddrFromAddrPort(at))
	if err != nil {
		return nil, err
	}
	p := &Port{Addr: netip.AddrPortFrom(at.Addr(), l.Addr().(*net.TCPAddr).AddrPort().Port()), TCP: l}
	conn, err := net.ListenUDP("udp"+family, net.UDPAddrFromAddrPort(p.Addr))
	if err == nil {
		p.UDP, err = udp.Open(conn, buffer)
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	return p, nil
}

// Close closes both sockets. It must not be called while they are being served.
func (p *Port) Close() {
	p.TCP.Close()
	p.UDP.Close()
}

// ListenTCP opens a TCP socket. It also returns the socket's address, which has the
// port that the system chose if at has port 0.
func ListenTCP(at netip.AddrPort) (net.Listener, netip.AddrPort, error) {
	l, err := net.Listen("tcp", at.String())
	if err != nil {
		return nil, at, err
	}
	return l, netip.AddrPortFrom(at.Addr(), l.Addr().(*net.TCPAddr).AddrPort().Port()), nil
}

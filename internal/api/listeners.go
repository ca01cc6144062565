package api

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
)

// listeners are the ports of a daemon's interfaces. The mirror's is nil if the mirror is off.
type listeners struct{ api, mirror net.Listener }

func openListeners(api, mirror netip.AddrPort) (l listeners, err error) {
	l.api, err = listen(api, "--api")
	if err != nil || !mirror.IsValid() {
		return l, err
	}
	l.mirror, err = listen(mirror, "--mirror")
	if err != nil {
		l.api.Close()
	}
	return l, err
}

func (l listeners) addrs() []netip.AddrPort {
	if l.mirror == nil {
		return []netip.AddrPort{addrOf(l.api)}
	}
	return []netip.AddrPort{addrOf(l.api), addrOf(l.mirror)}
}

func (l listeners) close() {
	l.api.Close()
	if l.mirror != nil {
		l.mirror.Close()
	}
}

func listen(at netip.AddrPort, flag string) (net.Listener, error) {
	network := "tcp"
	if at.Addr().Is4() {
		network = "tcp4" // Otherwise 0.0.0.0 would take IPv6 connections too.
	}
	listener, err := net.Listen(network, at.String())
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return nil, fmt.Errorf("cannot listen on %s: %w; choose another with %s", at, op.Err, flag)
	}
	return listener, err
}

func addrOf(l net.Listener) netip.AddrPort { return l.Addr().(*net.TCPAddr).AddrPort() }

// urlOf returns the localURL of a listener, or nothing for nil.
func urlOf(l net.Listener) string {
	if l == nil {
		return ""
	}
	return localURL(addrOf(l))
}

// localURL returns the URL at which a program on this host reaches a listener.
func localURL(at netip.AddrPort) string {
	host := at.Addr().Unmap()
	if host.IsUnspecified() {
		host = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	return (&url.URL{Scheme: "http", Host: netip.AddrPortFrom(host, at.Port()).String()}).String()
}

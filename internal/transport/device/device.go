// Package device ties sockets to one network interface, so that they fail when it
// goes down instead of taking another way out.
package device

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"syscall"
)

// A Control is that of a net.Dialer or a net.ListenConfig.
type Control = func(network, address string, c syscall.RawConn) error

// Bind returns a Control that ties sockets to the interface with that name, for a
// peer that listens on listen.
func Bind(name string, listen netip.Addr) (Control, error) {
	ifi, err := find(name)
	if err != nil {
		return nil, err
	}
	isListen := func(p netip.Prefix) bool { return p.Addr() == listen.WithZone("") }
	switch {
	case !supported:
		return nil, fmt.Errorf("%s cannot hold sockets to an interface; listen on an address of %s instead, which is then also dialled from", runtime.GOOS, describe(ifi))
	case ifi.Flags&net.FlagUp == 0:
		return nil, fmt.Errorf("%s is down; bring it up first", name)
	case !listen.IsUnspecified() && !slices.ContainsFunc(Addrs(ifi), isListen):
		return nil, fmt.Errorf("%s is not an address of %s; listen on one that is, or on all", listen, describe(ifi))
	}
	loopback := ifi.Flags&net.FlagLoopback != 0
	return func(network, address string, c syscall.RawConn) error {
		// Linux would send such a packet down the wire, and leave us to time out.
		if to, err := netip.ParseAddrPort(address); err == nil && to.Addr().IsLoopback() && !loopback {
			return fmt.Errorf("%s cannot be reached through %s", to.Addr(), name)
		}
		var failure error
		err := c.Control(func(fd uintptr) { failure = tie(fd, network, name) })
		if err = cmp.Or(err, failure); err != nil {
			return fmt.Errorf("cannot use the interface %s: %w", name, err)
		}
		return nil
	}, nil
}

func find(name string) (net.Interface, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return net.Interface{}, fmt.Errorf("cannot list the network interfaces: %w", err)
	}
	var others []string
	for _, ifi := range interfaces {
		if ifi.Name == name {
			return ifi, nil
		}
		others = append(others, describe(ifi))
	}
	return net.Interface{}, fmt.Errorf("there is no network interface %.80q; this host has %s", name, strings.Join(others, ", "))
}

// describe returns an interface's name and its first address, by which people know it.
func describe(ifi net.Interface) string {
	if addrs := Addrs(ifi); len(addrs) > 0 {
		return fmt.Sprintf("%s (%s)", ifi.Name, addrs[0].Addr())
	}
	return ifi.Name
}

// Addrs returns the addresses of an interface, each with the length of its subnet.
func Addrs(ifi net.Interface) (addrs []netip.Prefix) {
	assigned, _ := ifi.Addrs() // an interface that has just gone has none
	for _, a := range assigned {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			addrs = append(addrs, prefix)
		}
	}
	return addrs
}

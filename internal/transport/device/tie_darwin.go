package device

import (
	"net"
	"strings"

	"golang.org/x/sys/unix"
)

const supported = true

// tie looks the name up each time, since a tunnel that is made again has a new index.
func tie(fd uintptr, network, name string) error {
	ifi, err := net.InterfaceByName(name)
	if err != nil {
		return err
	}
	if strings.HasSuffix(network, "6") { // this also holds the IPv4 half of a socket for both
		return unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_BOUND_IF, ifi.Index)
	}
	return unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_BOUND_IF, ifi.Index)
}

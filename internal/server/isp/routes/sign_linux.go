package routes

import (
	"fmt"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

const canSign = true

// sign makes the kernel sign and check the TCP segments that pass between socket and peer (RFC 2385). An empty
// password removes the key.
func sign(socket syscall.RawConn, peer netip.Addr, password string) error {
	var failure error
	if err := socket.Control(func(fd uintptr) { failure = setKey(int(fd), peer, password) }); err != nil {
		return err
	}
	if failure != nil {
		return fmt.Errorf("the kernel refuses a TCP MD5 key: %w; do without --bgp-password", failure)
	}
	return nil
}

func setKey(fd int, peer netip.Addr, password string) error {
	family, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	if err != nil {
		return err
	}
	var key unix.TCPMD5Sig
	key.Keylen = uint16(copy(key.Key[:], password))
	key.Addr.Family = uint16(family)
	if family == unix.AF_INET {
		copy(key.Addr.Data[2:], peer.AsSlice()) // In a sockaddr_in, the address follows the port.
	} else {
		mapped := peer.As16()
		copy(key.Addr.Data[6:], mapped[:]) // In a sockaddr_in6, it follows the port and the flow label.
	}
	return unix.SetsockoptTCPMD5Sig(fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG, &key)
}

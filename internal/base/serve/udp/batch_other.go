//go:build !linux

package udp

import "net"

// Open takes over conn, and asks for buffers of that size.
func Open(conn *net.UDPConn, buffer int) (Socket, error) { return OpenPortable(conn, buffer) }

//go:build !linux

package udp

import "net"

// Open returns a Socket that takes over conn, and asks the system for buffers of the given size.
func Open(conn *net.UDPConn, buffer int) (Socket, error) { return OpenPortable(conn, buffer) }

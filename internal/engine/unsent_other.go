//go:build !linux && !darwin

package engine

import "net"

// limitUnsent does nothing: this system has no such limit.
func limitUnsent(net.Conn, int) {}

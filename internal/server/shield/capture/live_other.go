//go:build !linux

package capture

import (
	"errors"
	"net"
)

var errNotLinux = errors.New("only Linux can watch an interface; use --pcap, or --listen with --upstream")

// Live is a capture on an interface, which only Linux has.
type Live struct{}

// OpenLive always fails on this system.
func OpenLive(*net.Interface, Filter) (*Live, error) { return nil, errNotLinux }

// SetFilter always fails on this system.
func (*Live) SetFilter(Filter) error { return errNotLinux }

// Next always fails on this system.
func (*Live) Next() (Packet, error) { return Packet{}, errNotLinux }

// Dropped returns 0.
func (*Live) Dropped() int { return 0 }

// Close does nothing.
func (*Live) Close() {}

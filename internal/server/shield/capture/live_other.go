//go:build !linux

package capture

import (
	"errors"
	"net"
)

var errNotLinux = errors.New("only Linux can watch an interface; use --pcap, or --listen with --upstream")

// Live is a capture on an interface, which only Linux has.
type Live struct{}

// OpenLive fails.
func OpenLive(*net.Interface, Filter) (*Live, error) { return nil, errNotLinux }

// SetFilter fails.
func (*Live) SetFilter(Filter) error { return errNotLinux }

// Next fails.
func (*Live) Next() (Packet, error) { return Packet{}, errNotLinux }

// Dropped returns 0.
func (*Live) Dropped() int { return 0 }

// Close does nothing.
func (*Live) Close() {}

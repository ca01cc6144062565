//go:build !linux

package divert

import (
	"errors"
	"net"
	"syscall"
)

var errNotLinux = errors.New("only Linux can divert traffic; use --listen with --upstream")

// A Diverter needs Linux.
type Diverter struct{}

// Open always fails on this system.
func Open(*net.Interface) (*Diverter, error) { return nil, errNotLinux }

// Renew always fails on this system.
func (*Diverter) Renew([]Target) error { return errNotLinux }

// Close does nothing.
func (*Diverter) Close() error { return nil }

// Foreign always fails on this system.
func Foreign(string, string, syscall.RawConn) error { return errNotLinux }

// MayBindLowPorts returns false.
func MayBindLowPorts() bool { return false }

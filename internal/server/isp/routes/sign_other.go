//go:build !linux

package routes

import (
	"errors"
	"net/netip"
	"syscall"
)

const canSign = false

func sign(syscall.RawConn, netip.Addr, string) error { return errors.ErrUnsupported }

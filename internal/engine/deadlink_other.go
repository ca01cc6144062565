//go:build !linux

package engine

import "net"

func watchLink(net.Conn) {}

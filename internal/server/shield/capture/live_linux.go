package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/gopacket/gopacket/layers"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// socketBuffer holds a few thousand packets, for when a crowd comes at once.
const socketBuffer = 4 << 20

// Live is a capture on an interface of any link type. It does not make the interface promiscuous.
type Live struct {
	link    *net.Interface
	file    *os.File
	raw     syscall.RawConn
	frame   []byte
	decoder decoder
}

// OpenLive starts a capture. The error is os.ErrPermission without CAP_NET_RAW.
func OpenLive(link *net.Interface, filter Filter) (*Live, error) {
	// The socket is opened with no protocol, so that it receives nothing until it has its filter and is bound.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer) // Without the privilege to force it, the system's limit will do.
	}
	l := &Live{link: link, file: os.NewFile(uintptr(fd), link.Name), frame: make([]byte, maxFrame)}
	l.raw, err = l.file.SyscallConn()
	if err == nil {
		err = l.SetFilter(filter)
	}
	if err == nil {
		every := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
		err = unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: every, Ifindex: link.Index})
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

// SetFilter replaces the kernel's filter.
func (l *Live) SetFilter(f Filter) error {
	assembled, err := bpf.Assemble(f.program())
	if err != nil {
		return err
	}
	code := make([]unix.SockFilter, len(assembled))
	for i, in := range assembled {
		code[i] = unix.SockFilter{Code: in.Op, Jt: in.Jt, Jf: in.Jf, K: in.K}
	}
	closed := l.raw.Control(func(fd uintptr) {
		err = unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]})
	})
	return errors.Join(closed, err)
}

// Next waits for a packet. It keeps waiting while the interface is down, and fails if the interface is removed.
func (l *Live) Next() (Packet, error) {
	for {
		var (
			n    int
			from unix.Sockaddr
			err  error
		)
		if closed := l.raw.Read(func(fd uintptr) bool {
			n, from, err = unix.Recvfrom(int(fd), l.frame, 0)
			return !errors.Is(err, unix.EAGAIN)
		}); closed != nil && !errors.Is(closed, os.ErrDeadlineExceeded) {
			return Packet{}, closed
		} else if closed != nil || errors.Is(err, unix.ENETDOWN) {
			if err := l.awaitLink(); err != nil {
				return Packet{}, err
			}
			continue
		}
		if err != nil {
			return Packet{}, err
		}
		link, _ := from.(*unix.SockaddrLinklayer)
		if p, ok := l.decoder.decode(layers.LinkTypeRaw, l.frame[:n]); ok && link != nil && link.Pkttype != unix.PACKET_OTHERHOST {
			p.At, p.Way = time.Now(), Arrived
			if link.Pkttype == unix.PACKET_OUTGOING {
				p.Way = Left
			}
			return p, nil
		}
	}
}

// awaitLink returns an error if the interface has been removed. While the interface is down, it sets a deadline so
// that Next checks again in a second, because the kernel does not report the removal of an interface that is down.
func (l *Live) awaitLink() error {
	link, err := net.InterfaceByIndex(l.link.Index)
	if err != nil {
		return fmt.Errorf("%s has been removed; start again when it is back", l.link.Name)
	}
	if link.Flags&net.FlagUp != 0 {
		return l.file.SetReadDeadline(time.Time{})
	}
	return l.file.SetReadDeadline(time.Now().Add(time.Second))
}

// Dropped returns how many packets found the buffer full since it was last called.
func (l *Live) Dropped() (n int) {
	_ = l.raw.Control(func(fd uintptr) {
		// Control fails only on a closed capture, which drops nothing.
		if stats, err := unix.GetsockoptTpacketStats(int(fd), unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
			n = int(stats.Drops)
		}
	})
	return n
}

// Close stops the capture, and also ends a call of Next.
func (l *Live) Close() { l.file.Close() }

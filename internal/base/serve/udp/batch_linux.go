package udp

import (
	"cmp"
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// batchSize is the most datagrams in one system call. It makes the cost of the call small
	// beside that of its packets.
	batchSize = 64
	// gatherDelay is how long a busy socket lets requests collect before it reads them. Sleeping and being woken
	// for each request would cost more than answering it, and no client minds this delay.
	gatherDelay = 100 * time.Microsecond
	// yieldEvery is how often a busy reader yields to other goroutines. It is shorter than the 10 ms after which
	// Go preempts a goroutine.
	yieldEvery = 5 * time.Millisecond
)

// A batchSocket is a Socket that uses recvmmsg and sendmmsg. It stays out of Go's poller, which would be woken for
// every packet that comes or leaves.
type batchSocket struct {
	fd      int
	v4      bool
	last    int // It is the size of the last batch.
	yielded time.Time
	batch   [batchSize]Datagram
	in, out [batchSize]mmsghdr
	slots   [batchSize]slot
}

// An mmsghdr is the C structure of that name.
type mmsghdr struct {
	unix.Msghdr
	size uint32
}

// A slot is the memory of one datagram.
type slot struct {
	in, out unix.Iovec
	returnPath
	packet [MaxPacket + 1]byte
	reply  [maxReply]byte
}

// A returnPath holds the address that a packet came from and, on a wildcard socket, the address
// that it was sent to.
type returnPath struct {
	peer    unix.RawSockaddrInet6 // It holds a RawSockaddrInet4 on an IPv4 socket.
	control struct {
		unix.Cmsghdr
		unix.Inet6Pktinfo // It holds an Inet4Pktinfo on an IPv4 socket.
		_                 [4]byte
	}
}

// Open returns a Socket that takes over conn, and asks the system for buffers of the given size.
func Open(conn *net.UDPConn, buffer int) (Socket, error) {
	defer conn.Close()
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	s := &batchSocket{last: batchSize, v4: len(conn.LocalAddr().(*net.UDPAddr).IP) == net.IPv4len}
	controlErr := raw.Control(func(fd uintptr) { s.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	if err := cmp.Or(controlErr, err); err != nil {
		return nil, os.NewSyscallError("fcntl", err)
	}
	if err := s.configure(isWildcard(conn), buffer); err != nil {
		s.Close()
		return nil, os.NewSyscallError("setsockopt", err)
	}
	for i := range s.slots {
		slot, h := &s.slots[i], &s.in[i]
		slot.in.Base = &slot.packet[0]
		slot.in.SetLen(len(slot.packet))
		h.Iov, h.Iovlen, h.Name = &slot.in, 1, (*byte)(unsafe.Pointer(&slot.peer))
		h.Control = (*byte)(unsafe.Pointer(&slot.control))
	}
	s.resetLengths()
	s.last = 0
	return s, nil
}

func (s *batchSocket) configure(wildcard bool, buffer int) error {
	for _, option := range [][2]int{{unix.SO_RCVBUFFORCE, unix.SO_RCVBUF}, {unix.SO_SNDBUFFORCE, unix.SO_SNDBUF}} {
		if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, option[0], buffer) != nil {
			_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, option[1], buffer) // Without the privilege to force it, this gives as much as is allowed.
		}
	}
	if wildcard && unix.SetsockoptInt(s.fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1) != nil {
		if err := unix.SetsockoptInt(s.fd, unix.IPPROTO_IP, unix.IP_PKTINFO, 1); err != nil {
			return err
		}
	}
	return unix.SetNonblock(s.fd, false)
}

// resetLengths restores the lengths in the headers that the kernel changed for the last batch.
func (s *batchSocket) resetLengths() {
	for i := range s.last {
		s.in[i].Namelen = unix.SizeofSockaddrInet6
		s.in[i].SetControllen(int(unsafe.Sizeof(s.slots[i].control)))
	}
}

func (s *batchSocket) Receive() ([]Datagram, error) {
	s.resetLengths()
	n, errno := s.read()
	s.last = 0
	if errno == unix.EINTR || errno == unix.ENOMEM {
		return nil, nil
	} else if errno != 0 {
		return nil, os.NewSyscallError("recvmmsg", errno)
	}
	s.last = int(n)
	for i := range s.last {
		slot := &s.slots[i]
		s.batch[i] = Datagram{slot.packet[:s.in[i].size], slot.from(), slot.reply[:0]}
	}
	return s.batch[:n], nil
}

// read receives a batch. While the socket is busy it uses raw system calls, which bypass Go's
// scheduler, because each ordinary call can cost a change of threads. Only the call
// that may block is an ordinary one.
func (s *batchSocket) read() (uintptr, unix.Errno) {
	if s.last > 1 {
		if now := time.Now(); now.Sub(s.yielded) > yieldEvery {
			s.yielded = now
			runtime.Gosched()
		}
		if s.last < batchSize/2 {
			pause := unix.NsecToTimespec(int64(gatherDelay))
			_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&pause)), 0, 0) // It does no harm if a signal cuts the sleep short.
		}
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&s.in)), batchSize, unix.MSG_DONTWAIT, 0, 0)
		if errno != unix.EAGAIN {
			return n, errno
		}
	}
	n, _, errno := unix.Syscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&s.in)), batchSize, unix.MSG_WAITFORONE, 0, 0)
	return n, errno
}

func (r *returnPath) from() netip.AddrPort {
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&r.peer.Port))[:])
	if r.peer.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&r.peer)).Addr), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16(r.peer.Addr).Unmap(), port)
}

// reverse turns h, the header with which a packet was received, into one that sends reply back along r.
func (r *returnPath) reverse(h *mmsghdr, vector *unix.Iovec, reply []byte) {
	vector.Base = &reply[0]
	vector.SetLen(len(reply))
	h.Iov, h.Name, h.Control = vector, (*byte)(unsafe.Pointer(&r.peer)), (*byte)(unsafe.Pointer(&r.control))
	// The interface is cleared, because the route back may use another one than the request came by.
	if r.control.Level == unix.IPPROTO_IP {
		(*unix.Inet4Pktinfo)(unsafe.Pointer(&r.control.Inet6Pktinfo)).Ifindex = 0
	} else {
		r.control.Ifindex = 0
	}
}

func (s *batchSocket) Send() {
	out := s.out[:0]
	for i := range s.last {
		if slot, reply := &s.slots[i], s.batch[i].Reply; len(reply) > 0 {
			out = append(out, s.in[i])
			slot.reverse(&out[len(out)-1], &slot.out, reply)
		}
	}
	s.write(out)
}

func (s *batchSocket) write(out []mmsghdr) {
	for len(out) > 0 {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&out[0])), uintptr(len(out)), unix.MSG_DONTWAIT, 0, 0)
		if errno != 0 {
			n = 1 // The first packet cannot be sent. It is dropped, and the others are tried.
		}
		out = out[n:]
	}
}

func (s *batchSocket) Replier(i int) func([]byte) {
	out, back := []mmsghdr{s.in[i]}, s.slots[i].returnPath
	return func(reply []byte) {
		back.reverse(&out[0], new(unix.Iovec), reply)
		s.write(out)
	}
}

func (s *batchSocket) SendTo(packet []byte, to netip.AddrPort) {
	var addr unix.Sockaddr = &unix.SockaddrInet6{Addr: to.Addr().As16(), Port: int(to.Port())}
	if s.v4 && to.Addr().Is4() {
		addr = &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}
	}
	_ = unix.Sendto(s.fd, packet, unix.MSG_DONTWAIT, addr)
}

// Interrupt ends a Receive. Linux answers that the socket is not connected, but wakes the reader all the same.
func (s *batchSocket) Interrupt() { _ = unix.Shutdown(s.fd, unix.SHUT_RD) }

func (s *batchSocket) Close() { unix.Close(s.fd) }

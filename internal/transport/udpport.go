package transport

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"hither/internal/base/serve/udp"
)

// udpBuffer is what the kernel is asked to hold in each direction. It covers the answers
// to a few hundred queries that arrive at once.
const udpBuffer = 1 << 20

// A Handler gets every batch of datagrams, and passes over those that are not of its protocol.
// It may fill in their replies. The batch is valid until it returns.
type Handler func(batch []udp.Datagram)

// UDPConfig describes a UDP port.
type UDPConfig struct {
	Listen netip.AddrPort // Port 0 takes a free one.
	// CountHops makes [UDPPort.Hops] work, at the price of reading one datagram at a time.
	CountHops bool
	Log       *slog.Logger
}

// A UDPPort is the one UDP socket of a node, which its protocols share. Datagrams that come
// while it has no handler are dropped. It is safe for concurrent use.
type UDPPort struct {
	socket  udp.Socket
	addr    netip.AddrPort
	closing atomic.Bool
	reading sync.WaitGroup

	mu       sync.Mutex // It is held while handlers run.
	handlers []*Handler
}

// OpenUDPPort opens a port and starts to read from it.
func OpenUDPPort(d Dialer, cfg UDPConfig) (*UDPPort, error) {
	conn, err := d.ListenUDP(cfg.Listen)
	if err != nil {
		return nil, err
	}
	p := &UDPPort{addr: netip.AddrPortFrom(cfg.Listen.Addr(), AddrOf(conn.LocalAddr()).Port())}
	open := udp.Open
	if cfg.CountHops {
		open = udp.OpenHopCounter
	}
	if p.socket, err = open(conn, udpBuffer); err != nil {
		return nil, fmt.Errorf("cannot listen on UDP %s: %w", p.addr, withoutAddresses(err))
	}
	p.reading.Go(func() {
		if err := p.read(); err != nil {
			cfg.Log.Warn("the UDP port has stopped, and the DHT with it", "cause", err)
		}
	})
	return p, nil
}

func (p *UDPPort) read() error {
	for !p.closing.Load() {
		batch, err := p.socket.Receive()
		if err != nil {
			return err
		}
		p.mu.Lock()
		for _, handle := range p.handlers {
			(*handle)(batch)
		}
		p.mu.Unlock()
		p.socket.Send()
	}
	return nil
}

// Addr returns the address of the port.
func (p *UDPPort) Addr() netip.AddrPort { return p.addr }

// Handle adds a handler. Once remove has returned, the handler is not running and is not called again.
func (p *UDPPort) Handle(h Handler) (remove func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.handlers = append(p.handlers, &h)
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.handlers = slices.DeleteFunc(p.handlers, func(other *Handler) bool { return other == &h })
	}
}

// Send sends a datagram at once, outside any batch of replies. It ignores errors, since any datagram may be lost.
func (p *UDPPort) Send(packet []byte, to netip.AddrPort) { p.socket.SendTo(packet, to) }

// Hops tells a running handler how many routers its datagram has passed, or 0 if that is not known.
func (p *UDPPort) Hops() int {
	if counter, ok := p.socket.(udp.HopCounter); ok {
		return counter.Hops()
	}
	return 0
}

// Close closes the port. Whoever sends through it must have stopped.
func (p *UDPPort) Close() {
	p.closing.Store(true)
	p.socket.Interrupt()
	p.reading.Wait()
	p.socket.Close()
}

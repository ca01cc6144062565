package portmap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"hither/internal/transport/device"
	"hither/internal/wire/natpmp"
)

const (
	// pmpFirstWait is that of RFC 6886, and doubles with each of pmpTries. The RFC's
	// nine tries would keep UPnP waiting for two minutes.
	pmpFirstWait = 250 * time.Millisecond
	pmpTries     = 3
)

var pmpOps = map[transport]natpmp.Op{tcp: natpmp.MapTCP, udp: natpmp.MapUDP}

// A pmpRouter speaks NAT-PMP. The libraries for it make their own sockets, which can
// be neither tied to an interface nor interrupted.
type pmpRouter struct {
	from, to netip.AddrPort
	control  device.Control
}

func findPMP(ctx context.Context, g gateway, control device.Control) (router, netip.Addr, error) {
	r := pmpRouter{netip.AddrPortFrom(g.local, 0), netip.AddrPortFrom(g.addr, natpmp.Port), control}
	reply, err := r.ask(ctx, natpmp.Request{Op: natpmp.Address})
	if err != nil {
		return nil, netip.Addr{}, fmt.Errorf("%w: %w", errAbsent, err)
	}
	return r, reply.Addr, nil
}

func (r pmpRouter) add(ctx context.Context, t transport, port uint16) (time.Duration, error) {
	reply, err := r.ask(ctx, natpmp.Request{Op: pmpOps[t], Inside: port, Outside: port, Lifetime: lease})
	if err == nil && reply.Outside != port { // of no use, since peers are told the inside one
		_ = r.remove(ctx, t, port) // it would also lapse
		return 0, fmt.Errorf("it offers only port %d", reply.Outside)
	}
	return reply.Lifetime, err
}

func (r pmpRouter) remove(ctx context.Context, t transport, port uint16) error {
	_, err := r.ask(ctx, natpmp.Request{Op: pmpOps[t], Inside: port})
	return err
}

func (r pmpRouter) ask(ctx context.Context, req natpmp.Request) (natpmp.Reply, error) {
	conn, err := (&net.Dialer{Control: r.control}).DialUDP(ctx, "udp4", r.from, r.to)
	if err != nil {
		return natpmp.Reply{}, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	packet := make([]byte, maxPacket)
	for try := range pmpTries {
		_, err := conn.Write(req.Append(nil))
		for err = cmp.Or(err, conn.SetReadDeadline(time.Now().Add(pmpFirstWait<<try))); err == nil; {
			var n int
			n, err = conn.Read(packet)
			if reply, err := req.ParseReply(packet[:n]); !errors.Is(err, natpmp.ErrStray) {
				return reply, err
			}
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return natpmp.Reply{}, err
		}
	}
	return natpmp.Reply{}, errors.New("it does not answer")
}

package portmap

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"hither/internal/transport"
	"hither/internal/wire/natpmp"
)

const (
	// pmpFirstWait is the first timeout of RFC 6886, which doubles with each try. We make only
	// pmpTries tries, because the RFC's nine would delay the search for UPnP by two minutes.
	pmpFirstWait = 250 * time.Millisecond
	pmpTries     = 3
)

var pmpOps = map[ipProtocol]natpmp.Op{tcp: natpmp.MapTCP, udp: natpmp.MapUDP}

// A pmpRouter is a router that speaks NAT-PMP. We use no library for this, because the
// libraries make their own sockets, which can be neither tied to an interface nor interrupted.
type pmpRouter struct {
	to     netip.AddrPort
	dialer transport.Dialer
}

func findPMP(ctx context.Context, g gateway, dialer transport.Dialer) (router, netip.Addr, error) {
	r := pmpRouter{netip.AddrPortFrom(g.addr, natpmp.Port), dialer.From(g.local)}
	reply, err := r.ask(ctx, natpmp.Request{Op: natpmp.Address})
	if err != nil {
		return nil, netip.Addr{}, fmt.Errorf("%w: %w", errNoRouter, err)
	}
	return r, reply.Addr, nil
}

func (r pmpRouter) add(ctx context.Context, t ipProtocol, port uint16) (time.Duration, error) {
	reply, err := r.ask(ctx, natpmp.Request{Op: pmpOps[t], Inside: port, Outside: port, Lifetime: lease})
	if err == nil && reply.Outside != port {
		// Another outside port is of no use, since peers are told the port that we listen on.
		_ = r.remove(ctx, t, port) // If this fails, the mapping expires by itself.
		return 0, fmt.Errorf("it offers only port %d", reply.Outside)
	}
	return reply.Lifetime, err
}

func (r pmpRouter) remove(ctx context.Context, t ipProtocol, port uint16) error {
	_, err := r.ask(ctx, natpmp.Request{Op: pmpOps[t], Inside: port})
	return err
}

func (r pmpRouter) ask(ctx context.Context, req natpmp.Request) (natpmp.Reply, error) {
	conn, err := r.dialer.Dial(ctx, "udp4", r.to)
	if err != nil {
		return natpmp.Reply{}, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	packet := make([]byte, maxPacket)
	for try := range pmpTries {
		if _, err := conn.Write(req.Append(nil)); err != nil {
			return natpmp.Reply{}, err
		}
		if err := conn.SetReadDeadline(time.Now().Add(pmpFirstWait << try)); err != nil {
			return natpmp.Reply{}, err
		}
		if reply, err := readPMPReply(conn, req, packet); !errors.Is(err, os.ErrDeadlineExceeded) {
			return reply, err
		}
	}
	return natpmp.Reply{}, errors.New("it does not answer")
}

// readPMPReply reads packets until one of them answers req.
func readPMPReply(conn net.Conn, req natpmp.Request, packet []byte) (natpmp.Reply, error) {
	for {
		n, err := conn.Read(packet)
		if err != nil {
			return natpmp.Reply{}, err
		}
		if reply, err := req.ParseReply(packet[:n]); !errors.Is(err, natpmp.ErrStray) {
			return reply, err
		}
	}
}

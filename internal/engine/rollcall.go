package engine

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"

	"hither/internal/core/checkup"
	"hither/internal/discovery/multicast"
	"hither/internal/transport/mse"
	"hither/internal/wire/metainfo"
)

// maxRollCall bounds the callers that one roll call hears.
const maxRollCall = 256

// RollCall announces a torrent on the local network, and probes the peers that call back until
// ctx ends. It names a port of its own: peers rest an address that has hung up on them, and
// would be slow to call a download that follows, or the next roll call.
func (n *Node) RollCall(ctx context.Context, hashes []metainfo.Hash) (heard []checkup.Contact, err error) {
	listener, err := (&net.ListenConfig{Control: n.cfg.Control}).Listen(ctx, "tcp", netip.AddrPortFrom(n.addr.Addr(), 0).String())
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	crier, err := multicast.Start(netip.AddrPortFrom(n.addr.Addr(), addrOf(listener.Addr()).Port()), n.cfg.Device)
	if err != nil {
		return nil, err
	}
	defer crier.Close()
	// A node with these names and no torrents can read a handshake, plain or encrypted.
	ear := &Node{cfg: n.cfg, tags: map[mse.Tag]metainfo.Hash{}}
	for _, h := range hashes {
		ear.tags[mse.TagOf(h)] = h
		crier.Join(h, func(netip.AddrPort) {})
	}

	var mu sync.Mutex
	var hearing sync.WaitGroup
	for range maxRollCall {
		sock, err := listener.Accept()
		if err != nil {
			break
		}
		hearing.Go(func() {
			defer sock.Close()
			if c := ear.hearOut(ctx, sock, hashes); c.Answer == checkup.Answers {
				mu.Lock()
				defer mu.Unlock()
				heard = append(heard, c)
			}
		})
	}
	hearing.Wait()
	return heard, nil
}

// hearOut shakes hands with a caller for one of hashes, and returns what it says.
func (n *Node) hearOut(ctx context.Context, sock net.Conn, hashes []metainfo.Hash) checkup.Contact {
	c := checkup.Contact{Addr: addrOf(sock.RemoteAddr()), RTT: shortestRoundTrip(sock)}
	if n.blocked(c.Addr.Addr()) {
		return c
	}
	_ = within(ctx, sock, func() error { // how far it came is in c
		stream, theirs, err := n.hear(sock)
		if err != nil || !slices.Contains(hashes, theirs.InfoHash) {
			return err
		}
		if _, err := stream.Write(probeHandshake(theirs.InfoHash).Append(nil)); err != nil {
			return err
		}
		port, err := n.interview(stream, theirs, &c)
		if port != 0 {
			c.Addr = netip.AddrPortFrom(c.Addr.Addr(), port)
		}
		return err
	})
	return c
}

package announcer

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"hither/internal/transport"
	"hither/internal/wire/announce"
)

const (
	// maxNamedPeers bounds the DNS queries that one reply can cause.
	maxNamedPeers = 32
	// resolveTimeout bounds how long named peers hold up the rest of a reply.
	resolveTimeout = 2 * time.Second
)

// resolve looks up the peers that a tracker gave by name, and leaves out those
// it cannot find.
func resolve(ctx context.Context, via transport.Dialer, named []announce.NamedPeer) []netip.AddrPort {
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	found := make([][]netip.AddrPort, min(len(named), maxNamedPeers))
	var lookups sync.WaitGroup
	for i := range found {
		lookups.Go(func() {
			addrs, _ := via.Resolve(ctx, "ip", net.JoinHostPort(named[i].Host, strconv.Itoa(int(named[i].Port))))
			for _, addr := range addrs {
				found[i] = announce.AppendPeer(found[i], addr.Addr(), addr.Port())
			}
		})
	}
	lookups.Wait()
	return slices.Concat(found...)
}

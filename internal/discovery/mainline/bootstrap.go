package mainline

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"hither/internal/base/nap"
	"hither/internal/base/text"
)

const (
	// A name is looked up again while the table is empty, at first after firstRetry.
	// In a fleet it often appears after the hosts that look for it.
	firstRetry, lastRetry = time.Second, time.Minute
	// fleetTable is the table of a DHT of about a thousand nodes. With less, names are
	// still looked up every lastRetry, since a fleet's bootstrap node may move.
	fleetTable = 64
	// maxIntroduced bounds the nodes that one torrent can name, and maxAdopted those of all
	// torrents that count as bootstrap nodes, so that they do not crowd out the user's.
	maxIntroduced, maxAdopted = 8, 16
)

// Routers are the nodes through which clients customarily enter the Mainline DHT.
func Routers() []string {
	return []string{"dht.libtorrent.org:25401", "dht.transmissionbt.com:6881", "router.bittorrent.com:6881", "router.utorrent.com:6881"}
}

// Introduce adds the bootstrap nodes that a torrent names. They cannot be link-local,
// where clouds keep their metadata services.
func (s *Service) Introduce(nodes []string) {
	credible := func(ip netip.Addr) bool { return ip.IsGlobalUnicast() || ip.IsLoopback() }
	for _, node := range nodes[:min(len(nodes), maxIntroduced)] {
		if s.adopt(node) {
			s.bootstrap(node, credible)
		} else if addr, err := netip.ParseAddrPort(node); err == nil && credible(addr.Addr()) && s.Status().Nodes == 0 {
			s.Meet(addr)
		}
	}
}

// adopt reports whether a node that a torrent names is new, and there is room for it.
func (s *Service) adopt(node string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.adopted) >= maxAdopted || slices.Contains(s.adopted, node) {
		return false
	}
	s.adopted = append(s.adopted, node)
	return true
}

// bootstrap adds a node to start from, and reports whether it may be of use.
func (s *Service) bootstrap(node string, credible func(netip.Addr) bool) bool {
	add := func() bool {
		addrs, err := s.Resolve(s.ctx, node)
		addrs = slices.DeleteFunc(addrs, func(a netip.AddrPort) bool { return !credible(a.Addr()) || !s.speaks()[versionOf(a.Addr())] })
		if err == nil && len(addrs) == 0 {
			err = fmt.Errorf("%s cannot be reached from %s", text.Printable(node), s.addr.Addr())
		}
		s.do(func(now time.Duration) {
			if s.faulty = err; slices.Contains(Routers(), node) {
				s.node.Route(now, addrs)
			} else {
				s.node.Bootstrap(now, addrs)
			}
		})
		return err == nil
	}
	if _, err := netip.ParseAddrPort(node); err == nil {
		return add()
	}
	s.running.Go(func() {
		add()
		for pause := firstRetry; nap.For(s.ctx, pause); pause = min(2*pause, lastRetry) {
			if nodes := s.Status().Nodes; nodes == 0 || pause == lastRetry && nodes < fleetTable {
				add()
			}
		}
	})
	return true
}

// Resolve returns the addresses of HOST:PORT, as the node's dialer finds them.
func (s *Service) Resolve(ctx context.Context, hostPort string) ([]netip.AddrPort, error) {
	return s.cfg.Dialer.Resolve(ctx, "ip", hostPort)
}

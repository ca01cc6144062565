package engine

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"hither/internal/base/nap"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/discovery/mainline"
)

// This file connects a torrent to the sources of peers' addresses.

// resolveRetry is how often a peer's name that does not resolve is tried again.
// In a fleet the name often appears after the hosts that look for it.
const resolveRetry = 5 * time.Second

func (t *Torrent) private() bool { return t.info != nil && t.info.Private }

func (t *Torrent) seekPeers() {
	t.resolvePeers()
	t.joinSwarms()
}

// joinSwarms looks for peers by each name that the torrent has by now. A private one keeps
// to its first, since it must keep to one tracker and would be counted twice there.
func (t *Torrent) joinSwarms() {
	if t.info != nil && !t.info.Private {
		t.strangers = neighbour.Strangers{}
	}
	for _, h := range t.names.Load().all {
		if slices.Contains(t.joined, h) || t.private() && t.joined != nil {
			continue
		}
		t.joined = append(t.joined, h)
		t.announce(h, t.trackerLists(), t.named)
		if d := t.node.discovery; d != nil && !t.private() {
			c := t.campaign
			t.leaveDiscovery = append(t.leaveDiscovery, d.Join(h, func(addr netip.AddrPort) {
				// One torrent's loop must not hold up discovery for the others.
				go t.postFound(c, t.found, []netip.AddrPort{addr})
			}))
		}
	}
	t.askDefaultTrackers()
	t.provide()
}

func (t *Torrent) stopDiscovery() {
	for _, leave := range t.leaveDiscovery {
		leave()
	}
	t.leaveDiscovery = nil
}

func (t *Torrent) switchTracker() {
	t.step(swarm.Forget{})
	t.resolvePeers()
}

func (t *Torrent) resolvePeers() {
	for _, hostPort := range t.spec.Peers {
		t.helpers.Go(func() { t.resolvePeer(hostPort, t.named) })
	}
	for _, hostPort := range t.spec.LinkPeers {
		t.helpers.Go(func() { t.resolvePeer(hostPort, t.namedByLink) })
	}
}

// resolvePeer has the loop call take with the addresses of a peer, once its name has any.
func (t *Torrent) resolvePeer(hostPort string, take func([]netip.AddrPort)) {
	for {
		addrs, err := mainline.Resolve(t.ctx, hostPort)
		if err == nil {
			t.post(func() { take(addrs) })
			return
		}
		t.post(func() { t.dialErr = err })
		if !nap.For(t.ctx, resolveRetry) {
			return
		}
	}
}

// namedByLink is named for the addresses in a link, which a stranger may have written.
func (t *Torrent) namedByLink(addrs []netip.AddrPort) {
	allowed := hearsay(addrs, true)
	if len(allowed) == 0 && len(addrs) > 0 {
		t.dialErr = fmt.Errorf("the link's peer %s has a link-local address; to call it, name it with --peer", addrs[0])
	}
	t.named(allowed)
}

// credible reports whether another host can mean well by an address. It cannot
// by a link-local one, where clouds keep their metadata services, or by a
// loopback one unless that is allowed.
func credible(addr netip.AddrPort, loopback bool) bool {
	ip := addr.Addr().Unmap()
	return !ip.IsLinkLocalUnicast() && (loopback || !ip.IsLoopback())
}

// hearsay returns the credible ones of addrs.
func hearsay(addrs []netip.AddrPort, loopback bool) []netip.AddrPort {
	return slices.DeleteFunc(slices.Clone(addrs), func(addr netip.AddrPort) bool { return !credible(addr, loopback) })
}

func (t *Torrent) dialable(addr netip.AddrPort) bool { return t.node.dialable(addr) }

func (n *Node) dialable(addr netip.AddrPort) bool {
	ip, local := addr.Addr(), n.addr.Addr()
	unicast := addr.Port() != 0 && !ip.IsUnspecified() && !ip.IsMulticast()
	return unicast && addr != n.addr && !n.blocked(ip) && (local.IsUnspecified() || local.Is4() == ip.Is4())
}

// found tells the swarm of those addresses that we can dial.
func (t *Torrent) found(addrs []netip.AddrPort) {
	candidates := make([]swarm.Candidate, 0, len(addrs))
	for _, addr := range addrs {
		if addr = unmap(addr); t.dialable(addr) {
			t.heardOf(addr)
			candidates = append(candidates, t.candidate(addr))
		}
	}
	t.step(swarm.Found{Candidates: candidates})
}

package locate

import (
	"net/netip"
	"slices"

	"hither/internal/core/cluster"
	"hither/internal/core/place"
)

// clusterLabel starts the name of every place that is named after a distance cluster.
const clusterLabel = "cluster:"

// A nearCluster holds the peers whose measured round trips are as short as those within a site.
type nearCluster struct {
	site  place.Place  // It is unknown if we are alone in the cluster.
	mates []netip.Addr // They are sorted. A large cluster has more than we know.
}

// SetCluster records the name of our distance cluster, and the mates that we know in it. The cluster
// becomes our place if no source gives one. Mates on loopback are ignored, since all of loopback is
// near, and its subnets tell its sites apart.
func (l *Locator) SetCluster(name string, mates []netip.Addr) {
	c := nearCluster{mates: slices.DeleteFunc(slices.Clone(mates), netip.Addr.IsLoopback)}
	slices.SortFunc(c.mates, netip.Addr.Compare)
	if len(c.mates) > 0 {
		c.site = place.Place{Network: clusterLabel + name}
	}
	v := l.state.view.Load()
	if v.self.Source.Guessed() && (c.site != v.cluster.site || !slices.Equal(c.mates, v.cluster.mates)) {
		l.state.update(func(in *inputs) { in.cluster = c })
	}
}

// has reports whether a peer is in the cluster. It believes the peer's own claim only if the round trip
// is short enough.
func (c *nearCluster) has(addr netip.Addr, p Peer) bool {
	_, known := slices.BinarySearchFunc(c.mates, addr, netip.Addr.Compare)
	return known || p.Claim == c.site && p.RTT > 0 && p.RTT <= cluster.SiteRTT
}

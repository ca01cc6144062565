package mainline

import (
	"context"
	"crypto/sha1"
	"math/rand/v2"
	"net/netip"
	"time"

	"hither/internal/base/nap"
	"hither/internal/base/serve/udp"
	"hither/internal/core/ally"
	"hither/internal/core/cluster"
	"hither/internal/core/dht"
	"hither/internal/core/place"
	"hither/internal/locate"
	"hither/internal/wire/clustermsg"
)

// This file drives a node of package cluster on the DHT's socket.

// A member looks at the meeting place at pauses that double up to lastKnock, or to
// lonelyKnock while it knows no other. That also joins halves that formed apart.
const lookEvery, lonelyKnock, lastKnock = time.Second, 15 * time.Second, 15 * time.Minute

// meeting is the info-hash under which members list themselves in the DHT.
var meeting = dht.ID(sha1.Sum([]byte("hither clusters 1")))

// clusters is guarded by the lock of its Service.
type clusters struct {
	node     *cluster.Node
	out      cluster.Outbox
	message  cluster.Message
	searches map[cluster.SearchID]chan<- cluster.Outcome
}

func (s *Service) newClusters(rng *rand.Rand) *clusters {
	const drawnBits = 20 // tell apart those that start in one millisecond
	c := &clusters{searches: map[cluster.SearchID]chan<- cluster.Outcome{}}
	c.node = cluster.New(0, cluster.Config{
		Policy: *s.cfg.Clusters, Visitor: s.cfg.Policy.ReadOnly, Out: &c.out,
		Rank:    uint64(s.began.UnixMilli())<<drawnBits | rng.Uint64N(1<<drawnBits),
		Reaches: func(addr netip.Addr) bool { return s.speaks()[versionOf(addr)] && !s.blocked(addr) },
	}, rng)
	return c
}

// receiveCluster reports whether a datagram was for the clusters.
func (s *Service) receiveCluster(clock time.Time, d *udp.Datagram) bool {
	c, from := s.clusters, d.From.Addr()
	if c == nil || !clustermsg.Is(d.Packet) {
		return false
	}
	if !s.blocked(from) && clustermsg.Parse(d.Packet, &c.message) == nil && (c.message.Reply || s.allows(clock, from)) {
		now := clock.Sub(s.began)
		c.node.Receive(now, d.From, s.port.Hops(), &c.message)
		s.carryOut(now, d)
	}
	return true
}

// carryOutClusters is carryOut for them, and returns when either node is next due.
func (s *Service) carryOutClusters(asked *udp.Datagram) (wake time.Duration) {
	c := s.clusters
	if c == nil {
		return s.node.Wake()
	}
	for i := range c.out.Packets {
		if p := &c.out.Packets[i]; p.Reply {
			asked.Reply = clustermsg.Append(asked.Reply, &p.Message)
		} else if s.ctx.Err() == nil {
			s.packet = clustermsg.Append(s.packet[:0], &p.Message)
			s.port.Send(s.packet, p.To)
		}
	}
	for _, o := range c.out.Outcomes {
		c.searches[o.Search] <- o
		delete(c.searches, o.Search)
	}
	c.out.Reset()
	return min(s.node.Wake(), c.node.Wake())
}

// greet is called with the node locked.
func (s *Service) greet(f dht.Finding) {
	for _, p := range f.Providers {
		s.clusters.node.Meet(time.Since(s.began), p.Addr)
	}
}

// keepClusters finds other members through the DHT, and keeps the Locator told of our cluster.
// A visitor does both as it searches.
func (s *Service) keepClusters() {
	var (
		task         *Task
		listed       bool
		pause, since time.Duration
	)
	for running := !s.cfg.Policy.ReadOnly; running; running = nap.For(s.ctx, lookEvery) {
		s.mu.Lock()
		alone, doorkeeper := s.clusters.node.Alone(), s.clusters.node.Doorkeeper()
		s.mu.Unlock()
		switch since += lookEvery; {
		case task == nil || doorkeeper != listed:
			task.Cancel()
			content := dht.Content{Hash: meeting}
			if listed = doorkeeper; listed {
				content.Port = s.addr.Port()
			}
			task = s.Provide(content, s.greet)
		case since >= pause || alone && since >= lonelyKnock:
			pause, since = min(2*since, lastKnock), 0
			task.Starved()
		}
		s.shareCluster()
	}
}

// shareCluster has our cluster serve as our place, and tells the node which that now is.
func (s *Service) shareCluster() {
	s.mu.Lock()
	name, mates := s.clusters.node.Site()
	s.mu.Unlock()
	s.cfg.Locator.InCluster(name, mates)
	self, _ := s.cfg.Locator.Home()
	if self.Source == locate.BySubnet { // which is nobody's business
		self.Site = place.Place{}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.clusters.node.Relocate(self.Site)
}

// Clusters returns the node's place in them, and whether it takes part.
func (s *Service) Clusters() (_ cluster.Status, on bool) {
	if s.clusters == nil {
		return cluster.Status{}, false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.clusters.node.Status(), true
}

// Offer publishes a valid item in the clusters, and under the words of its name in the DHT.
func (s *Service) Offer(item cluster.Item) *Task {
	t := s.Publish(dht.Item{Hash: item.Hash, Name: item.Name, Size: item.Size})
	if c := s.clusters; c != nil {
		s.do(func(now time.Duration) { c.node.Publish(now, item, s.cfg.PeerPort) })
		t.withdraw = func(now time.Duration) { c.node.Withdraw(now, item.Hash) }
	}
	return t
}

// SearchClusters is [cluster.Node.Search]. It returns what it has found when that or ctx
// ends. A node that knows no member first looks for one.
func (s *Service) SearchClusters(ctx context.Context, query string) cluster.Outcome {
	c := s.clusters
	if c == nil {
		return cluster.Outcome{}
	}
	s.mu.Lock()
	alone := c.node.Alone()
	s.mu.Unlock()
	var doors []dht.Finding
	if alone {
		doors = s.Search(ctx, meeting, nil)
	}
	var id cluster.SearchID
	ended := make(chan cluster.Outcome, 1)
	s.do(func(now time.Duration) {
		for _, f := range doors {
			s.greet(f)
		}
		id = c.node.Search(now, query, cluster.Switched)
		c.searches[id] = ended
	})
	defer s.shareCluster()
	select {
	case o := <-ended:
		return o
	case <-ctx.Done():
		s.do(func(time.Duration) { c.node.Cancel(id) })
		return <-ended
	}
}

// TierOfHolder returns how near a holder is, by all that is known.
func (s *Service) TierOfHolder(h *cluster.Holder) place.Tier {
	return s.cfg.Locator.Locate(locate.Peer{Addr: h.Addr.Addr(), Claim: h.Site, RTT: h.RTT}, ally.Content{}).Tier
}

// TierOfProvider is TierOfHolder for one that a DHT lists.
func (s *Service) TierOfProvider(p dht.Provider, scope dht.Scope) place.Tier {
	return s.cfg.Locator.Locate(PeerOf(p, scope, s.cfg.Locator.Self()), ally.Content{}).Tier
}

// IsSelf reports whether the peer at an address is the one beside this node.
func (s *Service) IsSelf(peer netip.AddrPort) bool {
	return peer.Port() == s.cfg.PeerPort && s.cfg.Locator.IsOwn(peer.Addr())
}

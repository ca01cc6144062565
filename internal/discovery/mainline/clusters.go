package mainline

import (
	"context"
	"crypto/sha1"
	"net/netip"
	"time"

	"hither/internal/base/serve/udp"
	"hither/internal/base/sleep"
	"hither/internal/core/cluster"
	"hither/internal/core/dht"
	"hither/internal/core/place"
	"hither/internal/locate"
	"hither/internal/wire/clustermsg"
)

const (
	// reviewEvery is how often a member checks its role, and tells the locator of its cluster.
	reviewEvery = time.Second
	// A member searches the rendezvous again at pauses that double up to maxSearchPause, or up to
	// maxSearchPauseAlone while it knows no other member. That also joins clusters that formed apart.
	maxSearchPause, maxSearchPauseAlone = 15 * time.Minute, 15 * time.Second
	// randomRankBits tell apart the ranks of nodes that start in the same millisecond.
	randomRankBits = 20
)

// rendezvous is the info-hash under which members of the clusters list themselves in the DHT.
var rendezvous = dht.ID(sha1.Sum([]byte("hither clusters 1")))

// Clusters runs a cluster.Node beside the DHT's node, on the same port and under the same lock.
type Clusters struct {
	driver   *driver
	node     *cluster.Node
	out      cluster.Outbox
	received cluster.Message
	searches map[cluster.SearchID]chan<- cluster.Outcome
}

func newClusters(d *driver) *Clusters {
	c, rng := &Clusters{driver: d, searches: map[cluster.SearchID]chan<- cluster.Outcome{}}, newRand()
	c.node = cluster.New(0, cluster.Config{
		Policy: *d.cfg.Clusters, ReadOnly: d.cfg.Policy.ReadOnly, Out: &c.out,
		Rank:    uint64(d.began.UnixMilli())<<randomRankBits | rng.Uint64N(1<<randomRankBits),
		Reaches: func(addr netip.Addr) bool { return d.speaks(addr) && !d.cfg.Dialer.Blocks(addr) },
	}, rng)
	return c
}

// receive reports whether a datagram was for the clusters. The caller holds the lock.
func (c *Clusters) receive(clock time.Time, datagram *udp.Datagram) bool {
	if !clustermsg.Is(datagram.Packet) {
		return false
	}
	d := c.driver
	if clustermsg.Parse(datagram.Packet, &c.received) == nil && (c.received.Reply || d.withinRate(clock, datagram.From.Addr())) {
		now := clock.Sub(d.began)
		c.node.Receive(now, datagram.From, d.port.Hops(), &c.received)
		d.flush(now, datagram)
	}
	return true
}

// flush empties the outbox. The caller holds the lock.
func (c *Clusters) flush(query *udp.Datagram) {
	d := c.driver
	for i := range c.out.Packets {
		if p := &c.out.Packets[i]; p.Reply {
			query.Reply = clustermsg.Append(query.Reply, &p.Message)
		} else if d.ctx.Err() == nil {
			d.packet = clustermsg.Append(d.packet[:0], &p.Message)
			d.port.Send(d.packet, p.To)
		}
	}
	for _, o := range c.out.Outcomes {
		c.searches[o.Search] <- o
		delete(c.searches, o.Search)
	}
	c.out.Reset()
}

// meet introduces the members that are listed at the rendezvous. The caller holds the lock.
func (c *Clusters) meet(f dht.Finding) {
	for _, p := range f.Providers {
		c.node.Meet(time.Since(c.driver.began), p.Addr)
	}
}

// role reports whether the node knows no other member, and whether it is one that newcomers should find.
func (c *Clusters) role() (alone, listed bool) {
	c.driver.mu.Lock()
	defer c.driver.mu.Unlock()
	return c.node.Alone(), c.node.ShouldAdvertise()
}

// stayJoined finds other members through the DHT, and keeps the locator told of our cluster.
// A read-only node does not run it, and does both when it searches.
func (c *Clusters) stayJoined() {
	var (
		task         *Task
		wasListed    bool
		pause, since time.Duration
	)
	for running := true; running; running = sleep.For(c.driver.ctx, reviewEvery) {
		alone, listed := c.role()
		since += reviewEvery
		switch {
		case task == nil || listed != wasListed:
			task.Cancel()
			content := dht.Content{Hash: rendezvous}
			if listed {
				content.Port = c.driver.port.Addr().Port()
			}
			task, wasListed = c.driver.provide(content, c.meet), listed
		case since >= pause || alone && since >= maxSearchPauseAlone:
			pause, since = min(2*since, maxSearchPause), 0
			task.AskForMore()
		}
		c.updatePlace()
	}
}

// updatePlace offers our cluster to the locator as a place, and tells the node the place that results.
func (c *Clusters) updatePlace() {
	d := c.driver
	d.mu.Lock()
	name, mates := c.node.Site()
	d.mu.Unlock()
	d.cfg.Locator.SetCluster(name, mates)
	self, _ := d.cfg.Locator.Home()
	if self.Source == locate.BySubnet { // Our subnet is not told to others.
		self.Site = place.Place{}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	c.node.Relocate(self.Site)
}

// Status returns which clusters the node is in.
func (c *Clusters) Status() cluster.Status {
	c.driver.mu.Lock()
	defer c.driver.mu.Unlock()
	return c.node.Status()
}

// Search runs [cluster.Node.Search], and returns what has been found when that or ctx ends.
// A node that knows no member first looks for one.
func (c *Clusters) Search(ctx context.Context, query string) cluster.Outcome {
	d := c.driver
	var members []dht.Finding
	if alone, _ := c.role(); alone {
		members = d.collect(ctx, func(now time.Duration) dht.Task { return d.node.Search(now, rendezvous, nil) })
	}
	var id cluster.SearchID
	ended := make(chan cluster.Outcome, 1)
	d.do(func(now time.Duration) {
		for _, f := range members {
			c.meet(f)
		}
		id = c.node.Search(now, query, cluster.Switched)
		c.searches[id] = ended
	})
	defer c.updatePlace()
	select {
	case o := <-ended:
		return o
	case <-ctx.Done():
		d.do(func(time.Duration) { c.node.Cancel(id) })
		return <-ended
	}
}

package overlay

import (
	"context"
	"math"
	"math/rand/v2"
	"net/netip"
	"time"

	"hither/internal/core/cluster"
)

const (
	// modes is the number of values of cluster.Mode.
	modes = int(cluster.ByTrend) + 1
	// bootstrapMembers is how many members a newcomer finds in the DHT.
	bootstrapMembers = 8
	// lastClusterSearch is the time that the last measured searches get to end, even if they ask everyone.
	lastClusterSearch = 2 * time.Minute
	// A newcomer searches for each content of its library, as it would have done to fetch it.
	// It starts one such search in each librarySearchEvery.
	librarySearchEvery = 20 * time.Second
)

// ClusterConfig describes a run of the clusters. Peers arrive during Setup and, with Churn,
// begin to leave after it. WarmUp follows, and then searches are measured for the time Measure.
type ClusterConfig struct {
	Underlay *Underlay
	// Peers and Contents must be large enough that every band has a content.
	Peers, Contents        int
	Policy                 cluster.Policy
	Churn                  bool
	Setup, WarmUp, Measure time.Duration
	// Searches is how many searches are measured in each band. Each is made in every mode at once,
	// by the same peer and for the same content.
	Searches int
	Seed     uint64
}

// A SearchTally adds up the searches of one band in one mode.
type SearchTally struct {
	Searches, Found, Requests int
	// Popular counts the searches that judged their content popular.
	Popular int
	// Distance adds up how far the first holder was that a search found, and Nearest how far the
	// nearest of all holders was. Both leave out the searches that found nothing.
	Distance, Nearest float64
}

// A ClusterTally is what a run measured.
type ClusterTally struct {
	Of [Bands][modes]SearchTally
	// Upkeep counts the requests that served no search, during the time Measure.
	Upkeep int
}

// A measuredSearch is a search that counts in the tally.
type measuredSearch struct {
	id       cluster.SearchID
	band     Band
	mode     cluster.Mode
	requests int
	holders  []netip.AddrPort // These held the content when the search began.
}

type member struct {
	node     *cluster.Node
	addr     netip.AddrPort
	library  []int
	searched int // It has searched for this many contents of its library.
	measured []*measuredSearch
}

// findMeasured returns the measured search that has an ID, or nil.
func (m *member) findMeasured(id cluster.SearchID) *measuredSearch {
	for _, s := range m.measured {
		if s.id == id {
			return s
		}
	}
	return nil
}

// A clusterRun is the protocol of a run of the clusters.
type clusterRun struct {
	ClusterConfig
	net       *network[cluster.Message]
	members   []member // It is indexed by slotID.
	catalogue *catalogue
	out       cluster.Outbox // All nodes share it.
	tally     ClusterTally
}

// RunClusters simulates once, and tells progress how far it is.
func RunClusters(ctx context.Context, cfg ClusterConfig, progress func(float64)) (ClusterTally, error) {
	r := &clusterRun{
		ClusterConfig: cfg, net: newNetwork[cluster.Message](cfg.Underlay, cfg.Peers, cfg.Setup, cfg.Seed),
		members: make([]member, cfg.Peers), catalogue: newCatalogue(cfg.Contents, cfg.Peers),
	}
	start, searches := cfg.Setup+cfg.WarmUp, Bands*cfg.Searches
	for i := range searches {
		r.net.callAt(start+cfg.Measure/time.Duration(searches)*time.Duration(i), func() { r.startMeasured(Band(i % Bands)) })
	}
	err := r.net.run(ctx, r, start+cfg.Measure+lastClusterSearch, progress)
	return r.tally, err
}

// Join starts a node with a library of its own.
func (r *clusterRun) Join(id slotID) {
	m, net := &r.members[id], r.net
	r.catalogue.removeHolder(m.addr, m.library)
	*m = member{addr: net.addr(id)}
	m.library = r.catalogue.addHolder(net.rng, m.addr)
	m.node = cluster.New(net.now, cluster.Config{Policy: r.Policy, Rank: uint64(net.now) + 1, Out: &r.out}, rand.New(rand.NewPCG(net.rng.Uint64(), 0)))
	for _, content := range m.library {
		m.node.Publish(net.now, r.catalogue.item(content), m.addr.Port())
	}
	r.bootstrap(id)
	net.searchAt(id, net.now+librarySearchEvery)
	if r.Churn {
		net.planDeparture(id)
	}
}

// bootstrap tells a peer that is alone of some random members, as the DHT would.
func (r *clusterRun) bootstrap(id slotID) {
	node, present := r.members[id].node, r.Peers
	if r.net.now < r.Setup {
		present = int(id) + 1
	}
	for i := 0; i < bootstrapMembers && node.Alone(); i++ {
		node.Meet(r.net.now, r.net.addr(slotID(r.net.rng.IntN(present))))
	}
}

func (r *clusterRun) Receive(id slotID, from netip.AddrPort, message *cluster.Message) {
	hops := r.Underlay.hops(r.net.location(slotOf(from.Addr())), r.net.location(id))
	r.members[id].node.Receive(r.net.now, from, hops, message)
	*message = cluster.Message{} // This frees what the message points to.
}

func (r *clusterRun) Tick(id slotID) { r.members[id].node.Tick(r.net.now) }

// Search makes the next search for the peer's own library. A peer that is alone bootstraps again.
func (r *clusterRun) Search(id slotID) {
	m := &r.members[id]
	r.bootstrap(id)
	if m.searched < len(m.library) {
		m.node.Search(r.net.now, r.catalogue.query(m.library[m.searched]), cluster.Switched)
		m.searched++
	}
	if m.searched < len(m.library) || m.node.Alone() {
		r.net.searchAt(id, r.net.now+librarySearchEvery)
	}
}

// startMeasured has a random peer search, in every mode, for a content that it lacks and another has.
func (r *clusterRun) startMeasured(band Band) {
	const maxTries = 100
	for range maxTries {
		id, content := slotID(r.net.rng.IntN(r.Peers)), r.catalogue.draw(r.net.rng, band)
		m := &r.members[id]
		holders := r.catalogue.holdersFor(content, m.addr)
		if len(holders) == 0 {
			continue
		}
		for mode := range cluster.Mode(modes) {
			search := m.node.Search(r.net.now, r.catalogue.query(content), mode)
			m.measured = append(m.measured, &measuredSearch{id: search, band: band, mode: mode, holders: holders})
		}
		r.Flush(id)
		return
	}
}

func (r *clusterRun) Flush(id slotID) {
	m := &r.members[id]
	for i := range r.out.Packets {
		r.send(id, &r.out.Packets[i])
	}
	for i := range r.out.Outcomes {
		if s := m.findMeasured(r.out.Outcomes[i].Search); s != nil {
			r.endMeasured(id, s, &r.out.Outcomes[i])
		}
	}
	r.out.Reset()
	r.net.setAlarm(id, m.node.Wake())
}

// endMeasured adds a search to the tally. It takes distances from the underlay, and not from what
// the peer measured. A failed search does not count if all its holders have left meanwhile.
func (r *clusterRun) endMeasured(id slotID, s *measuredSearch, o *cluster.Outcome) {
	nearest := math.Inf(1)
	for _, holder := range s.holders {
		if len(o.Holders) > 0 || r.net.addr(slotOf(holder.Addr())) == holder {
			nearest = min(nearest, r.distance(id, holder))
		}
	}
	s.holders = nil
	if math.IsInf(nearest, 1) {
		return
	}
	tally := &r.tally.Of[s.band][s.mode]
	tally.Searches++
	tally.Requests += s.requests
	if o.Popular {
		tally.Popular++
	}
	if len(o.Holders) > 0 {
		tally.Found++
		tally.Distance += r.distance(id, o.Holders[0].Addr)
		tally.Nearest += nearest
	}
}

// distance returns hops or milliseconds, whichever the policy's metric is.
func (r *clusterRun) distance(from slotID, to netip.AddrPort) float64 {
	a, b := r.net.location(from), r.net.location(slotOf(to.Addr()))
	if r.Policy.Metric == cluster.Hops {
		return float64(r.Underlay.hops(a, b))
	}
	return r.Underlay.roundTrip(a, b).Seconds() * 1000
}

// send counts a packet and sends it.
func (r *clusterRun) send(id slotID, out *cluster.Packet) {
	now, start := r.net.now, r.Setup+r.WarmUp
	if s := r.members[id].findMeasured(out.Search); s != nil {
		s.requests++
	} else if !out.Reply && out.Search == 0 && now >= start && now < start+r.Measure {
		r.tally.Upkeep++
	}
	if message := r.net.send(id, out.To); message != nil {
		*message = out.Message
	}
}

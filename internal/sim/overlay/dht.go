package overlay

import (
	"context"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"net/netip"
	"time"

	"hither/internal/core/dht"
	"hither/internal/core/place"
	"hither/internal/sim/weighted"
)

const (
	// Each peer starts a search once in searchEvery.
	searchEvery = 10 * time.Minute
	// firstContacts is how many random peers a newcomer knows, as if from an earlier run.
	firstContacts = 100
	// lastDHTSearch is the time that the last measured searches get to end.
	lastDHTSearch = time.Minute
)

// DHTConfig describes a run of the DHT. Peers arrive during Setup, and begin to leave after it.
// WarmUp follows, and then they are measured for the time Measure.
type DHTConfig struct {
	Underlay               *Underlay
	Peers                  int // There are as many items, and each peer publishes one.
	Setup, WarmUp, Measure time.Duration
	// Share is the share of the peers that run Policy and are measured. The rest run Stock.
	Share         float64
	Policy, Stock dht.Policy
	Seed          uint64
}

// A DHTTally is what the measured peers did.
type DHTTally struct {
	Searches, Found int
	// Latency is the total time of the searches that found their item.
	Latency time.Duration
	// Queries counts the queries of searches, by how far they went. Upkeep counts all other queries.
	Queries [place.Tiers]int
	Upkeep  int
	// Hours is the measured time of all measured peers together.
	Hours float64
}

type dhtPeer struct {
	node *dht.Node
	// These fields describe the peer's latest search.
	search    dht.Task
	startedAt time.Duration
	running   bool
	counted   bool // The search counts in the tally.
}

// A dhtRun is the protocol of a run of the DHT.
type dhtRun struct {
	DHTConfig
	net   *network[dht.Message]
	peers []dhtPeer             // It is indexed by slotID.
	items weighted.Distribution // It gives the popularity of the items.
	out   dht.Outbox            // All nodes share it.
	tally DHTTally
}

// RunDHT simulates once, and tells progress how far it is.
func RunDHT(ctx context.Context, cfg DHTConfig, progress func(float64)) (DHTTally, error) {
	r := &dhtRun{
		DHTConfig: cfg, net: newNetwork[dht.Message](cfg.Underlay, cfg.Peers, cfg.Setup, cfg.Seed),
		peers: make([]dhtPeer, cfg.Peers), items: weighted.Zipf(cfg.Peers, 1, 0),
	}
	for id := range slotID(cfg.Peers) {
		if r.isMeasured(id) {
			r.tally.Hours += cfg.Measure.Hours()
		}
	}
	err := r.net.run(ctx, r, cfg.Setup+cfg.WarmUp+cfg.Measure+lastDHTSearch, progress)
	return r.tally, err
}

// isMeasured reports whether a slot's peers run Policy. Such slots are spread evenly.
func (r *dhtRun) isMeasured(id slotID) bool {
	return math.Floor(float64(id+1)*r.Share) > math.Floor(float64(id)*r.Share)
}

// counts reports whether what a peer does now counts in the tally.
func (r *dhtRun) counts(id slotID) bool {
	start := r.Setup + r.WarmUp
	return r.net.now >= start && r.net.now < start+r.Measure && r.isMeasured(id)
}

// A locator is a peer's address database, which is right about every address.
type locator struct {
	net  *network[dht.Message]
	home location
}

// Locate implements dht.Locator.
func (l *locator) Locate(addr netip.Addr, _ place.Place) dht.Position {
	other := l.net.location(slotOf(addr))
	return dht.Position{Site: l.net.isps[other.isp], Geo: l.net.underlay.Cities[other.city].Geo, Tier: l.home.tierOf(other)}
}

func (r *dhtRun) hashOf(item int) (hash dht.ID) {
	binary.BigEndian.PutUint64(hash[:], rand.NewPCG(r.Seed, uint64(item)).Uint64())
	return hash
}

// Join starts a node with a new ID, which knows only some random peers.
func (r *dhtRun) Join(id slotID) {
	net, home, policy := r.net, *r.net.location(id), r.Stock
	if r.isMeasured(id) {
		policy = r.Policy
	}
	node := dht.New(net.now, dht.Config{
		Policy: policy, Home: dht.Home{Site: net.isps[home.isp]}, Locator: &locator{net, home},
		Speaks: [...]bool{true, false}, Out: &r.out,
	}, rand.New(rand.NewPCG(net.rng.Uint64(), 0)))
	r.peers[id] = dhtPeer{node: node}

	present := r.Peers
	if net.now < r.Setup {
		present = max(int(id), 1)
	}
	known := make([]dht.Known, firstContacts)
	for i := range known {
		other := slotID(net.rng.IntN(present))
		known[i] = dht.Known{ID: r.peers[other].node.ID(), Addr: net.addr(other)}
	}
	node.Restore(net.now, known)
	node.Provide(net.now, dht.Content{Hash: r.hashOf(int(id)), Port: net.addr(id).Port(), Seed: true})

	net.planDeparture(id)
	net.searchAt(id, net.now+time.Duration(net.rng.Int64N(int64(searchEvery))))
}

func (r *dhtRun) Receive(id slotID, from netip.AddrPort, message *dht.Message) {
	r.peers[id].node.Receive(r.net.now, from, message)
}

func (r *dhtRun) Tick(id slotID) { r.peers[id].node.Tick(r.net.now) }

func (r *dhtRun) Search(id slotID) {
	p, now := &r.peers[id], r.net.now
	r.net.searchAt(id, now+searchEvery)
	p.startedAt, p.running, p.counted = now, true, r.counts(id)
	p.search = p.node.Search(now, r.hashOf(r.items.Draw(r.net.rng)), nil)
}

func (r *dhtRun) Flush(id slotID) {
	p := &r.peers[id]
	for _, f := range r.out.Findings {
		if p.running && f.Task == p.search {
			r.endSearch(p, !f.Done)
		}
	}
	for i := range r.out.Packets {
		r.send(id, &r.out.Packets[i])
	}
	r.out.Reset()
	r.net.setAlarm(id, p.node.Wake())
}

// endSearch ends a search at its first result, as the paper's lookups end.
func (r *dhtRun) endSearch(p *dhtPeer, found bool) {
	if p.counted {
		r.tally.Searches++
		if found {
			r.tally.Found++
			r.tally.Latency += r.net.now - p.startedAt
		}
	}
	p.node.Cancel(p.search)
	p.running = false
}

// send counts a packet and sends it.
func (r *dhtRun) send(id slotID, out *dht.Packet) {
	switch p := &r.peers[id]; {
	case out.Kind != dht.Query:
	case out.Task != 0 && out.Task == p.search:
		if p.counted {
			r.tally.Queries[r.net.location(id).tierOf(r.net.location(slotOf(out.To.Addr())))]++
		}
	case r.counts(id):
		r.tally.Upkeep++
	}
	if message := r.net.send(id, out.To); message != nil {
		*message, out.Message = out.Message, *message // The outbox reuses the memory of the old message.
	}
}

// Package backbone simulates the users of many ISPs, who share files across borders of limited
// capacity. It models each transfer as a flow, and has no pieces or messages. Its caches run the
// product's decisions from package cache.
package backbone

import (
	"context"
	"math"
	"math/rand/v2"
	"time"

	"hither/internal/core/cache"
	"hither/internal/sim/weighted"
)

// These values are from section III-B of Ciminiera and others, "Design and implementation of
// locality-aware P2P system".
const (
	meanStay = 40 * time.Hour
	// The number of contents that a peer arrives with has a Weibull distribution.
	libraryScale, libraryShape = 42, 0.5
)

// These values are our assumptions, because the paper does not give them.
const (
	step = 3 * time.Minute
	// The popularity of the ith content is proportional to 1/(i+plateau)^skew.
	skew, plateau = 0.7, 20
	contentSize   = 700e6   // Every content has this many bytes.
	uplink        = 1e6 / 8 // Every peer can send this many bytes a second.
	// meanPause is the mean time from the end of a user's download to the user's next request.
	meanPause = 10 * time.Hour
	// In a run with releases, half of all requests are for the recentReleases latest ones.
	recentReleases = 24
	releaseEvery   = 30 * time.Minute
)

// Config describes one run.
type Config struct {
	Seed     uint64
	Arrivals float64 // This many peers arrive each second.
	Networks int
	Contents int // This is the size of the catalogue from which libraries are drawn.
	// The run lasts for WarmUp and then for Measure. Only the second part is counted.
	WarmUp, Measure time.Duration
	// Border is the capacity into a network, as a share of what its users would fetch if
	// downloads took no time.
	Border float64

	Releases bool // New contents appear, which are in nobody's library.
	Unshared bool // Users stop sharing a download once it is whole.

	Sorted bool    // A peer prefers sources in its own network.
	Caches float64 // This share of the peers runs a cache.
	Quota  int64   // Each cache holds this many bytes.
}

type (
	peerID    int32
	contentID int32
)

// noNetwork is the network of a peer that has left.
const noNetwork = -1

type peer struct {
	network  int32
	library  []contentID
	download *download  // This is the user's download, or nil.
	cache    *peerCache // This is nil unless the peer runs a cache.
}

type model struct {
	Config
	// The peers and their libraries are drawn from population alone, so that every variant of a
	// scenario has the same ones. All other chance comes from choices.
	population, choices *rand.Rand
	now                 time.Duration

	peers                []peer // This holds every peer that has ever arrived.
	present              int    // This many peers have not left.
	departures, requests calendar
	arrivalSeconds       float64 // This is the simulated time for which no arrivals are drawn yet.
	catalogue            weighted.Distribution
	releaseAges          weighted.Distribution
	holders              holders
	transfers            transfers
	rules                *cache.Config
	networks             []network
	meter                meter
}

// A calendar lists, for each step, the peers that have something due in it.
type calendar [][]peerID

// add ignores a time after the end of the run.
func (c calendar) add(at time.Duration, id peerID) {
	if i := int(at / step); i < len(c) {
		c[i] = append(c[i], id)
	}
}

func newModel(cfg Config) *model {
	end := cfg.WarmUp + cfg.Measure
	m := &model{
		Config:      cfg,
		meter:       meter{warmUp: cfg.WarmUp},
		population:  rand.New(rand.NewPCG(cfg.Seed, 0)),
		choices:     rand.New(rand.NewPCG(cfg.Seed, 1)),
		departures:  make(calendar, end/step),
		requests:    make(calendar, end/step),
		catalogue:   weighted.Zipf(cfg.Contents, skew, plateau),
		releaseAges: weighted.Zipf(recentReleases, skew, plateau),
		holders:     newHolders(cfg.Contents+recentReleases+int(end/releaseEvery), cfg.Networks),
		rules:       cache.Defaults(),
		networks:    make([]network, cfg.Networks),
	}
	for i := range m.networks {
		m.networks[i].ledger = cache.NewLedger(m.rules)
	}
	peers := cfg.Arrivals * meanStay.Seconds()
	m.transfers = newTransfers(cfg.Networks, cfg.Border*peers/float64(cfg.Networks)*contentSize/meanPause.Seconds())
	// The length of a stay is exponential, so the run starts in the steady state if all arrive at once.
	for range int(peers) {
		m.arrive()
	}
	return m
}

// Run simulates one run. It calls progress with the share that is done.
func Run(ctx context.Context, cfg Config, progress func(float64)) (Totals, error) {
	m := newModel(cfg)
	for i := range m.departures {
		if ctx.Err() != nil {
			return Totals{}, ctx.Err()
		}
		m.step(i)
		progress(float64(i) / float64(len(m.departures)))
	}
	for _, d := range m.transfers.all {
		m.meter.countSpeed(d, m.now)
	}
	return m.meter.totals(m.present), nil
}

func (m *model) step(i int) {
	for _, id := range m.departures[i] {
		m.leave(id)
	}
	m.arrivalSeconds += step.Seconds()
	for m.arrivalSeconds > 0 {
		m.arrive()
		m.arrivalSeconds -= m.population.ExpFloat64() / m.Arrivals
	}
	for _, id := range m.requests[i] {
		m.request(id)
	}
	m.transfers.sort(m.Caches > 0)
	if m.Caches > 0 {
		m.sendDueReports()
		m.fillCaches()
	}
	m.transfer()
	m.abandonStalledFetches()
	m.now += step
}

// later returns a random time after this step. The wait is exponential, with the given mean.
func (m *model) later(rng *rand.Rand, mean time.Duration) time.Duration {
	return m.now + step + time.Duration(rng.ExpFloat64()*float64(mean))
}

func (m *model) arrive() {
	id := peerID(len(m.peers))
	p := peer{network: m.population.Int32N(int32(m.Networks))}
	// A content that is drawn twice counts once, which makes the library a little smaller.
	for range int(libraryScale * math.Pow(m.population.ExpFloat64(), 1/libraryShape)) {
		if c := contentID(m.catalogue.Draw(m.population)); m.holders.addNewcomer(c, p.network, id) {
			p.library = append(p.library, c)
		}
	}
	if m.population.Float64() < m.Caches {
		p.cache = &peerCache{Cache: cache.New(m.rules, m.Quota), view: cache.NewView(m.rules)}
		m.networks[p.network].caches = append(m.networks[p.network].caches, id)
	}
	m.peers = append(m.peers, p)
	m.present++
	m.departures.add(m.later(m.population, meanStay), id)
	m.requests.add(m.later(m.population, meanPause), id)
}

// leave removes a peer. The peer tells no index, so its downloads stay in the ledger until
// they time out.
func (m *model) leave(id peerID) {
	p := &m.peers[id]
	for _, c := range p.library {
		m.holders.remove(c, p.network, id)
	}
	if p.download != nil {
		m.meter.countSpeed(p.download, m.now)
		p.download.ended = true
	}
	if p.cache != nil {
		m.closeCache(id)
	}
	*p = peer{network: noNetwork}
	m.present--
}

func (m *model) isRelease(c contentID) bool { return int(c) >= m.Contents }

// request starts a user's download. If the peer has the content already, or if nobody has it,
// the user tries another later.
func (m *model) request(id peerID) {
	p := &m.peers[id]
	if p.network == noNetwork {
		return
	}
	c := contentID(m.catalogue.Draw(m.choices))
	if m.Releases && m.choices.IntN(2) == 0 {
		newest := m.Contents + recentReleases - 1 + int(m.now/releaseEvery)
		c = contentID(newest - m.releaseAges.Draw(m.choices))
	}
	if p.has(c) || !m.isRelease(c) && m.holders.total[c] == 0 {
		m.requests.add(m.later(m.choices, meanPause), id)
		return
	}
	p.download = m.newDownload(id, c, false)
	m.transfers.all = append(m.transfers.all, p.download)
}

// finish ends a download that became whole at the given time.
func (m *model) finish(d *download, at time.Duration) {
	p := &m.peers[d.peer]
	m.meter.countSpeed(d, at)
	d.ended = true
	if d.automatic {
		p.cache.fetching = nil
		m.holders.add(d.content, d.network, d.peer)
	} else {
		p.download = nil
		if !m.Unshared {
			p.library = append(p.library, d.content)
			m.holders.add(d.content, d.network, d.peer)
		}
		m.requests.add(m.later(m.choices, meanPause), d.peer)
	}
	if m.Caches > 0 {
		m.report(d, cache.Progress, cache.Whole)
	}
}

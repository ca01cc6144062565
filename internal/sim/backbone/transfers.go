package backbone

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"hither/internal/core/cache"
	"hither/internal/sim/flow"
)

// maxSources is how many peers serve a download at once. A search in the product's DHT stops
// at as many.
const maxSources = 4

// publisher stands for the server of a release. It is outside every network, and sends each
// download as much as peers would.
const publisher peerID = -1

// A download fetches its content from the start, so it can serve any download that has less.
type download struct {
	peer       peerID
	network    int32
	content    contentID
	automatic  bool // A cache makes the download, and not a user.
	ended      bool
	began      time.Duration
	have       float64
	stalledFor time.Duration
	// ahead lists the downloads of the same content that have more in this step, and
	// aheadInNetwork lists those of them that are in the same network.
	ahead, aheadInNetwork []*download

	ticket   cache.Ticket
	schedule cache.Schedule
	view     cache.View // This holds the hints from the replies to the download's reports.
}

type swarmKey struct {
	content contentID
	network int32
}

// transfers holds the downloads under way, and the flows that feed them.
type transfers struct {
	all       []*download   // These are sorted by content, and then by what they have, most first.
	byNetwork [][]*download // Each network has its part of all, in the same order.
	leechers  map[swarmKey]int

	sharer   flow.Sharer
	capacity []float64 // This has the capacity of each network's border, and then of each peer's uplink.
	flows    []flow.Flow
	ends     []flowEnds // This has an element for each flow.
}

// flowEnds says who sends a flow and who receives it.
type flowEnds struct {
	to     *download
	from   peerID
	across bool // The flow crosses a border.
}

func newTransfers(networks int, border float64) transfers {
	return transfers{
		byNetwork: make([][]*download, networks),
		leechers:  map[swarmKey]int{},
		capacity:  slices.Repeat([]float64{border}, networks),
	}
}

func (m *model) newDownload(id peerID, c contentID, automatic bool) *download {
	return &download{
		peer: id, network: m.peers[id].network, content: c, automatic: automatic, began: m.now,
		ticket: cache.Ticket(id)<<32 | cache.Ticket(m.now/step), view: cache.NewView(m.rules),
	}
}

// sort drops the downloads that have ended, and finds who is ahead of each of the rest. Only
// the caches' ledgers need the number of leechers, so a run without caches saves that work.
func (t *transfers) sort(countLeechers bool) {
	t.all = slices.DeleteFunc(t.all, func(d *download) bool { return d.ended })
	slices.SortFunc(t.all, func(a, b *download) int {
		if a.content != b.content {
			return cmp.Compare(a.content, b.content)
		}
		return cmp.Or(cmp.Compare(b.have, a.have), cmp.Compare(a.ticket, b.ticket))
	})
	for network := range t.byNetwork {
		t.byNetwork[network] = t.byNetwork[network][:0]
	}
	for _, d := range t.all {
		t.byNetwork[d.network] = append(t.byNetwork[d.network], d)
	}
	eachDownload(t.all, func(d *download, ahead []*download, _ int) { d.ahead = ahead })
	clear(t.leechers)
	for _, list := range t.byNetwork {
		eachDownload(list, func(d *download, ahead []*download, leechers int) {
			d.aheadInNetwork = ahead
			if countLeechers {
				t.leechers[swarmKey{d.content, d.network}] = leechers
			}
		})
	}
}

// eachDownload calls visit for each download of a sorted list. It passes the downloads of the
// same content that have more, and the number of all downloads of that content in the list.
func eachDownload(list []*download, visit func(d *download, ahead []*download, leechers int)) {
	for len(list) > 0 {
		end := 1
		for end < len(list) && list[end].content == list[0].content {
			end++
		}
		firstEqual := 0 // This is the first download that has exactly as much as d.
		for i, d := range list[:end] {
			if d.have < list[firstEqual].have {
				firstEqual = i
			}
			visit(d, list[:firstEqual], end)
		}
		list = list[end:]
	}
}

// A source is a peer that serves a download in this step.
type source struct {
	peer  peerID
	offer float64 // This is the most bytes that the peer has for the download.
}

// chooseSources appends a download's sources for this step to chosen. It draws them from the
// holders of the content, and from the downloads that are ahead.
func (m *model) chooseSources(d *download, chosen []source) []source {
	c := d.content
	otherHolders, except := int(m.holders.total[c]), int32(noNetwork)
	if m.Sorted {
		near := m.holders.byNetwork(c)[d.network]
		chosen = drawSources(m.choices, chosen, len(near)+len(d.aheadInNetwork), func(i int) source {
			if i < len(near) {
				return source{near[i], contentSize}
			}
			return d.aheadInNetwork[i-len(near)].asSourceOf(d)
		})
		otherHolders, except = otherHolders-len(near), d.network
	}
	chosen = drawSources(m.choices, chosen, otherHolders+len(d.ahead), func(i int) source {
		if i < otherHolders {
			return source{m.holders.nth(c, i, except), contentSize}
		}
		return d.ahead[i-otherHolders].asSourceOf(d)
	})
	for m.isRelease(c) && len(chosen) < maxSources {
		chosen = append(chosen, source{publisher, contentSize})
	}
	return chosen
}

// asSourceOf returns d as a source for a download that has less. The downloads that are ahead
// would all send the same next bytes, so each offers only a share of the bytes by which it is ahead.
func (d *download) asSourceOf(behind *download) source {
	return source{d.peer, (d.have - behind.have) / maxSources}
}

// drawSources adds sources to chosen from n candidates, until chosen is full. If the candidates are
// few, it tries each in turn from a random start. Otherwise it tries random ones.
func drawSources(rng *rand.Rand, chosen []source, n int, candidate func(i int) source) []source {
	if n == 0 || len(chosen) == maxSources {
		return chosen
	}
	const maxTries = 4 * maxSources
	for i, tried := rng.IntN(n), 0; tried < min(n, maxTries) && len(chosen) < maxSources; tried++ {
		i = (i + 1) % n
		if n > maxTries {
			i = rng.IntN(n)
		}
		if s := candidate(i); !slices.ContainsFunc(chosen, func(other source) bool { return other.peer == s.peer }) {
			chosen = append(chosen, s)
		}
	}
	return chosen
}

// transfer shares the uplinks and borders among the downloads, and moves one step's bytes.
func (m *model) transfer() {
	t := &m.transfers
	for len(t.capacity) < m.Networks+len(m.peers) {
		t.capacity = append(t.capacity, uplink)
	}
	t.flows, t.ends = t.flows[:0], t.ends[:0]
	var running []*download
	var scratch [maxSources]source
	for _, d := range t.all {
		if m.isWaiting(d) {
			d.stalledFor = 0 // The daemon stops a fetch that waits, so that does not count as stalled.
			continue
		}
		running = append(running, d)
		for _, s := range m.chooseSources(d, scratch[:0]) {
			m.addFlow(s, d)
		}
	}
	t.sharer.Share(t.capacity, t.flows)
	first := 0
	for _, d := range running {
		end := first
		for end < len(t.ends) && t.ends[end].to == d {
			end++
		}
		m.deliver(d, t.ends[first:end], t.flows[first:end])
		first = end
	}
}

// addFlow adds a flow through the source's uplink and, if the source is in another network,
// through the border of the download's network.
func (m *model) addFlow(s source, d *download) {
	f := flow.Flow{Demand: min(uplink, s.offer/step.Seconds())}
	ends := flowEnds{to: d, from: s.peer, across: true}
	if s.peer != publisher {
		f.Path = f.Path.Through(flow.Link(m.Networks) + flow.Link(s.peer))
		ends.across = m.peers[s.peer].network != d.network
	}
	if ends.across {
		f.Path = f.Path.Through(flow.Link(d.network))
	}
	m.transfers.flows = append(m.transfers.flows, f)
	m.transfers.ends = append(m.transfers.ends, ends)
}

// deliver gives a download the bytes of its flows, and finishes it if that makes it whole.
func (m *model) deliver(d *download, ends []flowEnds, flows []flow.Flow) {
	rate := 0.0
	for i := range flows {
		rate += flows[i].Got
	}
	if rate == 0 {
		d.stalledFor += step
		return
	}
	d.stalledFor = 0
	seconds := min(step.Seconds(), (contentSize-d.have)/rate)
	for i, e := range ends {
		m.meter.countBytes(m.now, d, flows[i].Got*seconds, e.across)
		if e.from != publisher && m.peers[e.from].cache != nil {
			m.peers[e.from].cache.Served(m.now, hashOf(d.content))
		}
	}
	d.have += rate * seconds
	if seconds < step.Seconds() {
		d.have = contentSize
		m.finish(d, m.now+time.Duration(seconds*float64(time.Second)))
	}
}

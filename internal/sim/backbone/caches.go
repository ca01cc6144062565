package backbone

import (
	"encoding/binary"
	"slices"
	"time"

	"hither/internal/core/cache"
	"hither/internal/core/queue"
)

// This file carries out the decisions of package cache, in the steps that the daemon takes too.
// The model loses no report, and no keeper lies or leaves. All the keepers of a content would
// therefore hold the same counts, and one ledger for each network stands for them all.

// keeperSource is the source of the hints that come in a keeper's reply. No peer has this ID.
const keeperSource = ^cache.Source(0)

type network struct {
	ledger *cache.Ledger
	caches []peerID // These are the network's peers that run a cache.
}

// A peerCache is the cache of one peer.
type peerCache struct {
	*cache.Cache
	view     cache.View
	fetching *download // This is nil while the cache has no unfinished fetch.
}

func hashOf(c contentID) (h cache.Hash) {
	binary.BigEndian.PutUint32(h[:], uint32(c))
	return h
}

func contentOf(h cache.Hash) contentID { return contentID(binary.BigEndian.Uint32(h[:])) }

// has reports whether a content is in the peer's library or in its cache.
func (p *peer) has(c contentID) bool {
	return slices.Contains(p.library, c) ||
		p.cache != nil && slices.ContainsFunc(p.cache.Entries(), func(e cache.Entry) bool { return contentOf(e.Hash) == c })
}

// load says what a peer with a cache is downloading. As in the daemon, the user's download
// counts only while it needs a slot of the queue.
func (p *peer) load() cache.Load {
	return cache.Load{
		User:  p.download != nil && queue.Torrent{StalledFor: p.download.stalledFor}.NeedsSlot(),
		Cache: p.cache.fetching != nil,
	}
}

// isWaiting reports whether d is a cache's fetch that waits for the download of its peer's user.
func (m *model) isWaiting(d *download) bool { return d.automatic && !m.peers[d.peer].load().MayFetch() }

// report sends one report about a download to its keepers, and returns their verdict.
func (m *model) report(d *download, intent cache.Intent, level cache.Level) cache.Verdict {
	census := cache.Census{
		Seeds:    len(m.holders.byNetwork(d.content)[d.network]),
		Leechers: m.transfers.leechers[swarmKey{d.content, d.network}],
	}
	report := cache.Report{Intent: intent, Hash: hashOf(d.content), Ticket: d.ticket, Level: level, Automatic: d.automatic}
	return m.networks[d.network].ledger.Record(m.now, report, census)
}

// sendDueReports sends the progress reports that are due, and keeps the hints of the replies.
// A download also keeps the criticality of its own content as a hint. In the product, the
// keepers gossip that hint themselves, and the model has no hosts for them.
func (m *model) sendDueReports() {
	var hints []cache.Hint
	for _, d := range m.transfers.all {
		level := cache.LevelOf(int64(d.have), contentSize)
		if m.isWaiting(d) || !d.schedule.Due(m.now, m.choices, m.rules, level) {
			continue
		}
		hash := hashOf(d.content)
		hints = append(hints[:0], cache.Hint{Hash: hash, Criticality: m.report(d, cache.Progress, level).Criticality})
		hints = m.networks[d.network].ledger.Sample(m.now, m.choices, hash, hints)
		d.view.LearnFromIndex(m.now, keeperSource, hints...)
	}
}

// fillCaches lets each idle cache receive the gossip of one mate that is downloading. The cache
// then makes as many claims as fit in a step, until one of them leads to a fetch.
func (m *model) fillCaches() {
	var hints []cache.Hint
	for n := range m.networks {
		mates := m.transfers.byNetwork[n]
		for _, id := range m.networks[n].caches {
			p := &m.peers[id]
			if len(mates) == 0 || !p.load().MayClaim() {
				continue
			}
			mate := mates[m.choices.IntN(len(mates))]
			hints = mate.view.Gossip(m.now, m.choices, hints[:0])
			p.cache.view.LearnFromMate(m.now, cache.Source(mate.peer), hints...)

			notInLibrary := func(h cache.Hash) bool { return !slices.Contains(p.library, contentOf(h)) }
			for waited := time.Duration(0); waited < step && p.load().MayClaim(); waited += p.cache.ClaimPause() {
				hint, ok := p.cache.Next(m.now, &p.cache.view, notInLibrary)
				if !ok {
					break
				}
				m.claim(id, hint.Hash)
			}
		}
	}
}

// claim asks the keepers whether a peer's cache may fetch a content, and starts the fetch if
// they agree and the cache has room.
func (m *model) claim(id peerID, hash cache.Hash) {
	p := &m.peers[id]
	d := m.newDownload(id, contentOf(hash), true)
	verdict := m.report(d, cache.Claim, cache.Begun)
	answers := cache.Answers{Keepers: slices.Repeat([]cache.Verdict{verdict}, cache.Keepers)}
	agreed := cache.Hint{Hash: hash, Criticality: p.cache.view.Resolve(answers)}
	if !p.cache.Answered(m.now, agreed) {
		return
	}
	evicted, ok := p.cache.Admit(m.now, agreed, contentSize)
	if !ok {
		m.report(d, cache.Leave, cache.Begun)
		return
	}
	for _, h := range evicted {
		m.holders.remove(contentOf(h), p.network, id)
	}
	p.cache.fetching = d
	m.transfers.all = append(m.transfers.all, d)
	m.transfers.leechers[swarmKey{d.content, d.network}]++
	m.report(d, cache.Progress, cache.Begun) // The claim would time out before the next step.
}

// abandonStalledFetches ends the fetches that their caches give up.
func (m *model) abandonStalledFetches() {
	for _, d := range m.transfers.all {
		if !d.automatic || d.ended {
			continue
		}
		c := m.peers[d.peer].cache
		if c.GivesUp(cache.Fetch{Admitted: true, Age: m.now - d.began, StalledFor: d.stalledFor}) {
			c.Remove(m.now, hashOf(d.content))
			c.fetching, d.ended = nil, true
			m.report(d, cache.Leave, cache.Begun)
		}
	}
}

// closeCache removes the cache of a peer that leaves.
func (m *model) closeCache(id peerID) {
	p := &m.peers[id]
	for _, e := range p.cache.Entries() {
		m.holders.remove(contentOf(e.Hash), p.network, id)
	}
	if p.cache.fetching != nil {
		p.cache.fetching.ended = true
	}
	caches := &m.networks[p.network].caches
	*caches = slices.DeleteFunc(*caches, func(other peerID) bool { return other == id })
}

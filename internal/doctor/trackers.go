package doctor

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"hither/internal/core/ally"
	"hither/internal/core/diagnosis"
	"hither/internal/core/externalip"
	"hither/internal/discovery/announcer"
	"hither/internal/engine"
)

// maxTrackers bounds the announces for a link that lists every tracker its maker knew.
const maxTrackers = 32

// askTrackers announces the torrent, and takes that back. A public torrent's trackers are all
// asked, and a private one's in turn until one answers (BEP 27).
func (s *survey) askTrackers(ctx context.Context) {
	own, separate := s.Torrent.Link.Trackers, s.Torrent.Trackers
	own = slices.DeleteFunc(slices.Clone(own), func(url string) bool { return slices.Contains(separate, url) })
	var lists []engine.Tiers
	if s.Torrent.Private {
		lists = append(lists, slices.Collect(slices.Chunk(own, 1)))
	} else {
		separate = slices.Concat(separate, own)
	}
	for _, url := range separate[:min(len(separate), maxTrackers)] {
		lists = append(lists, engine.Tiers{{url}})
	}
	news := make([][]announcer.Status, len(lists))
	var asking sync.WaitGroup
	for i, tiers := range lists {
		asking.Go(func() { news[i] = s.announce(ctx, tiers) })
	}
	asking.Wait()
	for _, status := range slices.Concat(news...) {
		s.addTracker(status)
	}
}

// announce goes down tiers until a tracker answers, all have failed, or ctx ends.
func (s *survey) announce(ctx context.Context, tiers engine.Tiers) []announcer.Status {
	link := s.Torrent.Link
	an := announcer.New(announcer.Config{
		InfoHash: link.ID(), PeerID: engine.NewPeerID(), Local: s.Client.Addr(), Tiers: tiers, Private: s.Torrent.Private,
		UserAgent: engine.ClientName, Hints: engine.HintsFor(s.locator, ally.Content{}), Dialer: s.Client.Dialer(),
		Progress: func() announcer.Progress { return announcer.Progress{Left: 1} }, // A tracker would name no seeds to a seed.
		OnPeers:  func(addrs []netip.AddrPort) { s.addAddresses(diagnosis.ByTracker, addrs, link.IDs()) },
		OnSeen: func(tracker string, as netip.Addr) {
			s.locator.ReportExternalAddr(externalip.Report{Addr: as, Tracker: tracker})
		},
	})
	announcing, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { an.Run(announcing) })

	var news []announcer.Status
	awaited := -1 // It is the index of the tracker whose turn it is.
	await(ctx, func() bool {
		news = an.Status()
		awaited = slices.IndexFunc(news, func(t announcer.Status) bool { return t.Err == nil })
		return awaited < 0 || news[awaited].Answered
	})
	if awaited >= 0 && !news[awaited].Answered {
		news[awaited].Err = fmt.Errorf("no answer in %v", s.Patience)
	}
	return news
}

// addTracker keeps one line for a tracker that has the same news for many torrents.
func (s *survey) addTracker(status announcer.Status) {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := diagnosis.Tracker{URL: status.Tracker, Answered: status.Answered, Peers: status.Peers, Warning: status.Warning, Err: status.Err}
	i := slices.IndexFunc(s.swarms.Trackers, func(u diagnosis.Tracker) bool {
		return u.URL == t.URL && u.Answered == t.Answered && u.Warning == t.Warning && (u.Err == nil) == (t.Err == nil)
	})
	if i >= 0 {
		s.swarms.Trackers[i].Peers += t.Peers
	} else if len(s.swarms.Trackers) < maxTrackers {
		s.swarms.Trackers = append(s.swarms.Trackers, t)
	}
}

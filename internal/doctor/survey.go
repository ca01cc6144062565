package doctor

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"hither/internal/core/ally"
	"hither/internal/core/checkup"
	"hither/internal/core/place"
	"hither/internal/core/reach"
	"hither/internal/locate"
	"hither/internal/transport"
	"hither/internal/wire/metainfo"
)

const (
	// maxPeers is how many peers are looked at, beside those that the user names. It is a
	// screenful, and fewer than a download would call.
	maxPeers = 32
	// maxHashes bounds the handshakes with a peer that may have any of many torrents.
	maxHashes = 8
)

// A survey collects peers, and then calls the nearest.
type survey struct {
	Exam
	locator *locate.Locator

	mu     sync.Mutex // guards all below while peers are sought
	leads  map[netip.AddrPort]*lead
	swarms checkup.Swarms
}

// A lead is a peer that we have heard of. It has an Answer once we have been in touch.
type lead struct {
	checkup.Peer
	hashes []metainfo.Hash // that it may have
}

func newSurvey(e Exam) *survey {
	return &survey{Exam: e, locator: e.Client.Locator(), leads: map[netip.AddrPort]*lead{}}
}

// note takes a peer, of which no more than the address and the lead need be known.
func (s *survey) note(p checkup.Peer, hashes []metainfo.Hash) {
	p.Addr = transport.Unmap(p.Addr)
	if p.Addr.Port() == s.Client.Addr().Port() && s.isOwn(p.Addr.Addr()) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.leads[p.Addr]
	if l == nil {
		l = &lead{Peer: p}
		s.leads[p.Addr] = l
	}
	if p.Lead == checkup.Named {
		l.Lead, l.Name = p.Lead, p.Name
	}
	if p.Answer != "" {
		l.Contact = p.Contact
	}
	for _, h := range hashes {
		if len(l.hashes) < maxHashes && !slices.Contains(l.hashes, h) {
			l.hashes = append(l.hashes, h)
		}
	}
}

// isOwn reports whether our port at an address is this node.
func (s *survey) isOwn(addr netip.Addr) bool {
	_, outside := s.locator.Home()
	listen := s.Client.Addr().Addr()
	return addr == listen || addr == outside || listen.IsUnspecified() && s.locator.SideOf(addr) == locate.OwnHost
}

// hearOf takes the addresses that a stranger names, but for those that a download would not call.
func (s *survey) hearOf(by checkup.Lead, addrs []netip.AddrPort, hashes []metainfo.Hash) {
	for _, addr := range addrs {
		if reach.Credible(addr, true) && s.Client.Node().CanDial(transport.Unmap(addr)) {
			s.note(checkup.Peer{Contact: checkup.Contact{Addr: addr}, Lead: by}, hashes)
		}
	}
}

// probe calls the nearest peers that we are not in touch with.
func (s *survey) probe(ctx context.Context) {
	leads := slices.Collect(maps.Values(s.leads))
	s.place(ctx, leads)
	slices.SortFunc(leads, func(a, b *lead) int {
		return cmp.Or(trueFirst(a.Lead == checkup.Named, b.Lead == checkup.Named), cmp.Compare(a.Tier, b.Tier),
			trueFirst(a.Answer != "", b.Answer != ""), a.Addr.Compare(b.Addr))
	})
	s.swarms.Known = len(s.swarms.Peers) + len(leads)
	if others := slices.IndexFunc(leads, func(l *lead) bool { return l.Lead != checkup.Named }); others >= 0 {
		leads = leads[:min(len(leads), others+maxPeers)]
	}
	var probing sync.WaitGroup
	for _, l := range leads {
		if l.Answer == "" {
			probing.Go(func() { l.Contact = prober{s.Client}.probe(ctx, l.Addr, l.hashes) })
		}
	}
	probing.Wait()
	s.place(ctx, leads) // now with what they claim
	for _, l := range leads {
		// A torrent remembers all who ever were in its swarm.
		if l.Lead == checkup.ByDaemon && l.Answer == checkup.Refuses {
			s.swarms.Known--
		} else {
			s.swarms.Peers = append(s.swarms.Peers, l.Peer)
		}
	}
}

// place locates peers as a download would, once the ISP's server has had a moment to answer.
func (s *survey) place(ctx context.Context, leads []*lead) {
	where := func(l *lead) place.Location {
		return s.locator.Locate(locate.Peer{Addr: l.Addr.Addr(), Claim: l.Claim, RTT: l.RTT}, ally.Content{})
	}
	for _, l := range leads {
		where(l) // so that they go to the server in one batch
	}
	ctx, cancel := context.WithTimeout(ctx, s.Patience/3)
	defer cancel()
	for _, l := range leads {
		s.locator.Await(ctx, l.Addr.Addr())
		at := where(l)
		l.Site, l.Tier, l.SiteGuessed, l.ClaimGuessed = at.Place, at.Tier, locate.Guessed(at.Place), locate.Guessed(l.Claim)
	}
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

package doctor

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"hither/internal/core/addrscope"
	"hither/internal/core/ally"
	"hither/internal/core/diagnosis"
	"hither/internal/core/place"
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

	mu         sync.Mutex // It guards the fields below while peers are sought.
	candidates map[netip.AddrPort]*candidate
	swarms     diagnosis.Swarms
}

// A candidate is a peer that we have heard of. It has an Answer once we have been in touch.
type candidate struct {
	diagnosis.Peer
	hashes []metainfo.Hash // These are the torrents that it may have.
}

func newSurvey(e Exam) *survey {
	return &survey{Exam: e, locator: e.Client.Locator(), candidates: map[netip.AddrPort]*candidate{}}
}

// addPeer adds a peer to the candidates, or merges it with the one at its address. Only Addr and Via must be set.
func (s *survey) addPeer(p diagnosis.Peer, hashes []metainfo.Hash) {
	p.Addr = transport.Unmap(p.Addr)
	if p.Addr.Port() == s.Client.Addr().Port() && s.isOwn(p.Addr.Addr()) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.candidates[p.Addr]
	if l == nil {
		l = &candidate{Peer: p}
		s.candidates[p.Addr] = l
	}
	if p.Via == diagnosis.ByFlag {
		l.Via, l.Name = p.Via, p.Name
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

// isOwn reports whether this node can be reached at an IP address.
func (s *survey) isOwn(addr netip.Addr) bool {
	_, outside := s.locator.Home()
	listen := s.Client.Addr().Addr()
	return addr == listen || addr == outside || listen.IsUnspecified() && s.locator.SideOf(addr) == locate.OwnHost
}

// addAddresses takes the addresses that a stranger names, but for those that a download would not call.
func (s *survey) addAddresses(by diagnosis.Via, addrs []netip.AddrPort, hashes []metainfo.Hash) {
	for _, addr := range addrs {
		if addrscope.Credible(addr, true) && s.Client.Node().CanDial(transport.Unmap(addr)) {
			s.addPeer(diagnosis.Peer{Contact: diagnosis.Contact{Addr: addr}, Via: by}, hashes)
		}
	}
}

// probe calls the nearest peers that we are not in touch with.
func (s *survey) probe(ctx context.Context) {
	candidates := slices.Collect(maps.Values(s.candidates))
	s.locate(ctx, candidates)
	slices.SortFunc(candidates, func(a, b *candidate) int {
		return cmp.Or(trueFirst(a.Via == diagnosis.ByFlag, b.Via == diagnosis.ByFlag), cmp.Compare(a.Tier, b.Tier),
			trueFirst(a.Answer != "", b.Answer != ""), a.Addr.Compare(b.Addr))
	})
	s.swarms.Known = len(s.swarms.Peers) + len(candidates)
	if others := slices.IndexFunc(candidates, func(l *candidate) bool { return l.Via != diagnosis.ByFlag }); others >= 0 {
		candidates = candidates[:min(len(candidates), others+maxPeers)]
	}
	var probing sync.WaitGroup
	for _, l := range candidates {
		if l.Answer == "" {
			probing.Go(func() { l.Contact = prober{s.Client}.probe(ctx, l.Addr, l.hashes) })
		}
	}
	probing.Wait()
	s.locate(ctx, candidates) // They have now said which places they claim.
	for _, l := range candidates {
		// A torrent remembers all who ever were in its swarm.
		if l.Via == diagnosis.ByDaemon && l.Answer == diagnosis.Refuses {
			s.swarms.Known--
		} else {
			s.swarms.Peers = append(s.swarms.Peers, l.Peer)
		}
	}
}

// locate locates peers as a download would, once the ISP's server has had a moment to answer.
func (s *survey) locate(ctx context.Context, candidates []*candidate) {
	where := func(l *candidate) place.Location {
		return s.locator.Locate(locate.Peer{Addr: l.Addr.Addr(), Claim: l.Claim, RTT: l.RTT}, ally.Content{})
	}
	for _, l := range candidates {
		where(l) // This sends all the addresses to the server in one batch.
	}
	ctx, cancel := context.WithTimeout(ctx, s.Patience/3)
	defer cancel()
	for _, l := range candidates {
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

package engine

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/core/addrscope"
	"hither/internal/core/cluster"
	"hither/internal/core/dht"
	"hither/internal/core/externalip"
	"hither/internal/core/origins"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/discovery/announcer"
	"hither/internal/discovery/mainline"
	"hither/internal/locate"
	"hither/internal/transport"
	"hither/internal/wire/metainfo"
)

const (
	// resolveRetry is how often a peer's name that does not resolve is tried again.
	// In a fleet the name often appears after the hosts that look for it.
	resolveRetry = 5 * time.Second
	// defaultsWait is how long a link's own trackers have to lead us to its metadata, and so to
	// show whether it is private, before the default trackers are asked as well.
	defaultsWait = 5 * time.Second
)

// A peerSource is where addresses of peers come from.
type peerSource uint8

const (
	// fromPublic is the local network, peer exchange or a default tracker. A private torrent takes no peer from those.
	fromPublic peerSource = iota
	fromOwnTracker
	fromUser
	fromLink
)

// A finder looks for a torrent's peers: at trackers, in the DHT, on the local network, and under
// the names that the user or a link gives. A private torrent uses only its tracker and the names,
// and a transfer for members only the fleet and the names.
type finder struct {
	cfg      *Config
	spec     *Spec
	identity *identity
	status   *statusBoard
	inbox    *inbox
	placer   *placer
	privacy  *privacy
	canDial  func(netip.AddrPort) bool

	// joined are the info-hashes that peers are sought by. The default trackers have heard of
	// the first defaultsAsked of them.
	joined         []metainfo.Hash
	defaultsAsked  int
	trackers       *trackerSet
	dht            dhtPresence
	members        memberSearch
	leaveMulticast []func()

	announcedSeed bool  // Trackers have been told that we have everything.
	lastErr       error // It says why the latest attempt to reach a peer failed.
}

// start begins the search, unless it has begun. The info may be nil.
func (f *finder) start(now time.Duration, info *metainfo.Info) {
	if f.joined == nil {
		f.resolveNamedPeers()
		f.join(now, info)
	}
}

// join starts the search under each info-hash that is not being searched yet. A private torrent
// uses only its first info-hash, since its one tracker would otherwise count it twice.
func (f *finder) join(now time.Duration, info *metainfo.Info) {
	for _, h := range f.identity.hashes.Load().all {
		if slices.Contains(f.joined, h) || f.privacy.isPrivate() && f.joined != nil {
			continue
		}
		f.joined = append(f.joined, h)
		if f.identity.audience == membersOnly {
			f.members.start(f.cfg.Fleet, h, f.inbox)
		}
		f.announce(h, f.spec.ownTrackers(f.privacy.isPrivate()), fromOwnTracker)
		if f.cfg.Multicast != nil && f.isPublic() {
			f.privacy.exposed = true
			f.leaveMulticast = append(f.leaveMulticast, f.cfg.Multicast.Join(h, func(addr netip.AddrPort) {
				// One torrent's loop must not hold up discovery for the others.
				go f.inbox.send(peersFound{source: fromPublic, addrs: []netip.AddrPort{addr}})
			}))
		}
	}
	f.askDefaultTrackersIfDue(now)
	f.provide(info)
}

// isPublic reports whether the DHT and the local network may hear of the torrent.
func (f *finder) isPublic() bool { return f.identity.audience == anyPeer && !f.privacy.isPrivate() }

func (f *finder) announce(h metainfo.Hash, lists []Tiers, source peerSource) {
	locator := f.placer.locator
	f.trackers.add(announcer.Config{
		InfoHash: h, PeerID: f.identity.peerID, Local: f.cfg.Transport.Addr(), Private: f.privacy.isPrivate(),
		UserAgent: ClientName, Hints: f.placer.hints(), Progress: f.status.progress, Dialer: f.cfg.Dialer, Log: f.cfg.Log,
		OnSeen: func(tracker string, as netip.Addr) {
			locator.ReportExternalAddr(externalip.Report{Addr: as, Tracker: tracker})
		},
	}, lists, source)
}

func (f *finder) askDefaultTrackersIfDue(now time.Duration) {
	mayBePrivate := f.privacy.visibility == unknownVisibility && len(f.spec.Trackers) > 0 && now < defaultsWait
	if f.privacy.isPrivate() || mayBePrivate {
		return
	}
	for ; f.defaultsAsked < len(f.joined); f.defaultsAsked++ {
		lists := f.spec.defaultTrackers()
		f.privacy.exposed = f.privacy.exposed || len(lists) > 0
		f.announce(f.joined[f.defaultsAsked], lists, fromPublic)
	}
}

// provide tells the DHT of our part in the torrent, whenever that changes. Until the metadata
// shows that a link's torrent is public, we only look for others, and are not listed ourselves.
func (f *finder) provide(info *metainfo.Info) {
	if f.cfg.DHT == nil || !f.isPublic() {
		return
	}
	if f.dht.service == nil {
		f.dht.service = f.cfg.DHT.Service()
		f.dht.service.Introduce(f.spec.Nodes)
		f.identity.inDHT.Store(true)
	}
	c := dht.Content{Allies: f.placer.hints().Allies}
	if info != nil {
		c.Port, c.Seed = f.cfg.Transport.Addr().Port(), f.status.progress().Left == 0
	}
	f.dht.provide(f.inbox, f.joined, c)
	if f.spec.Publish && c.Seed {
		item := cluster.Item{Hash: info.ID(), Name: info.Name, Size: info.Size(), Kind: f.placer.content.Kind, Tags: f.spec.Tags}
		if !f.dht.publish(item) {
			f.cfg.Log.Warn("a torrent is not published, since no search could find its name", "infohash", info.ID())
		}
	}
}

// resolveNamedPeers finds the peers that the user and the link name. A name that does not resolve is tried until it does.
func (f *finder) resolveNamedPeers() {
	resolve := func(hostPort string, source peerSource) {
		for {
			addrs, err := f.cfg.Dialer.Resolve(f.inbox.ctx, "ip", hostPort)
			if err == nil {
				f.inbox.send(peersFound{source: source, addrs: addrs})
				return
			}
			f.inbox.send(resolveFailed{err})
			if !sleep.For(f.inbox.ctx, resolveRetry) {
				return
			}
		}
	}
	for _, hostPort := range f.spec.Peers {
		f.inbox.spawn(func() { resolve(hostPort, fromUser) })
	}
	for _, hostPort := range f.spec.LinkPeers {
		f.inbox.spawn(func() { resolve(hostPort, fromLink) })
	}
}

// candidates returns those of the addresses that the swarm may dial.
func (f *finder) candidates(found peersFound) (candidates []neighbour.Candidate) {
	addrs := found.addrs
	switch {
	case found.source == fromPublic && f.privacy.isPrivate(), found.source == fromOwnTracker && found.trackers != f.trackers:
		return nil // They were on their way when the link proved private.
	case found.source == fromLink: // A stranger may have written the link.
		addrs = addrscope.KeepCredible(addrs, true)
		if len(addrs) == 0 && len(found.addrs) > 0 {
			f.lastErr = fmt.Errorf("the link's peer %s has a link-local address; to call it, name it with --peer", found.addrs[0])
		}
	}
	for _, addr := range addrs {
		addr = transport.Unmap(addr)
		if found.source != fromPublic {
			f.privacy.vouchFor(addr)
		}
		if f.canDial(addr) {
			f.privacy.heardInPublic(addr)
			candidates = append(candidates, f.placer.candidate(addr))
		}
	}
	return candidates
}

// providers is like candidates, for peers from the DHT. The DHT also says how near each one is.
func (f *finder) providers(found dht.Finding) (candidates []neighbour.Candidate) {
	for _, p := range found.Providers {
		if f.canDial(p.Addr) && !f.privacy.isPrivate() {
			f.privacy.heardInPublic(p.Addr)
			candidates = append(candidates, neighbour.Candidate{Addr: p.Addr, At: f.placer.locate(mainline.PeerOf(p, found.Scope, f.placer.self))})
		}
	}
	f.cfg.Log.Debug("the DHT named providers", "scope", found.Scope, "count", len(candidates))
	return candidates
}

// memberCandidates is candidates for what the fleet has found, which also says where each member is.
func (f *finder) memberCandidates(found membersFound) (candidates []neighbour.Candidate) {
	f.members.settled = f.members.settled || found.settled
	for _, m := range found.members {
		if f.canDial(m.Addr) {
			candidates = append(candidates, neighbour.Candidate{Addr: m.Addr, At: f.placer.locate(locate.Peer{Addr: m.Addr.Addr(), Claim: m.Place, Member: true})})
		}
	}
	return candidates
}

// searchState says which source of peers has yet to answer. Web seeds wait a moment for it, since
// it may name mates.
func (f *finder) searchState() origins.Search {
	switch {
	case !f.cfg.Policy.Imports || f.trackers.anyAnswered():
	case len(f.trackers.shown) > 0, f.identity.audience == membersOnly && !f.members.settled:
		return origins.AwaitingTracker
	case f.dht.service != nil || f.leaveMulticast != nil:
		return origins.AwaitingDiscovery
	}
	return origins.SearchOver
}

// askForMore carries out a FindPeers action.
func (f *finder) askForMore() {
	f.trackers.askForMore()
	f.dht.askForMore()
	f.members.askForMore()
}

// announceProgress tells trackers and the DHT that we have become a seed or a partial seed
// (BEP 21), or are no longer a partial seed.
func (f *finder) announceProgress(status Status) {
	whole := status.progress().Left == 0
	if whole && f.announcedSeed {
		return
	}
	f.announcedSeed = whole
	// Trackers count downloads, and content that was found on the disk is not one.
	fetched := status.ByTier != swarm.Totals{}.ByTier
	f.trackers.announceProgress(whole && fetched)
	if whole && f.spec.Seed && f.dht.service != nil && !f.inbox.stopping() {
		f.provide(status.Info)
	}
}

// turnPrivate ends the search of a link whose metadata shows that its torrent is private. Until
// now it has taken peers from anywhere, and has told all its trackers at once. The loop calls
// restartPrivate when those have heard the goodbye.
func (f *finder) turnPrivate() {
	f.leavePublicSources()
	f.dht = dhtPresence{}
	f.identity.inDHT.Store(false)
	f.trackers.leavePublic()
	f.trackers, f.joined = newTrackerSet(f.inbox), f.joined[:1]
}

func (f *finder) restartPrivate() {
	f.announce(f.joined[0], f.spec.ownTrackers(true), fromOwnTracker)
	f.resolveNamedPeers() // Any sooner, a short download could end before the tracker hears of it.
}

// leavePublicSources leaves the local network and the DHT.
func (f *finder) leavePublicSources() {
	for _, leave := range f.leaveMulticast {
		leave()
	}
	f.leaveMulticast = nil
	f.dht.leave()
}

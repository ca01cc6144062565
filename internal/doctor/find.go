package doctor

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"hither/internal/core/ally"
	"hither/internal/core/dht"
	"hither/internal/core/diagnosis"
	"hither/internal/core/place"
	"hither/internal/engine"
	"hither/internal/wire/metainfo"
)

// callBackWait is how long peers on the local network get to call back. Nothing tells when all
// have, and libtorrent dials only once a second.
const callBackWait = 1500 * time.Millisecond

// findPeers asks all who may know of peers, at once.
func (s *survey) findPeers(ctx context.Context) {
	var hashes []metainfo.Hash
	for _, t := range s.Running {
		hashes = append(hashes, s.addRunningTorrent(t)...)
	}
	var asking sync.WaitGroup
	defer asking.Wait()
	public := s.Torrent != nil && !s.Torrent.Private
	if t := s.Torrent; t != nil {
		hashes = t.Link.IDs()
		// To announce a torrent that runs, and then take that back, would unlist the node.
		if len(s.Running) == 0 {
			s.swarms.Torrents, s.swarms.Wanted, s.swarms.WebSeeds = 1, true, len(t.Link.WebSeeds) > 0
			asking.Go(func() { s.askTrackers(ctx) })
		}
		for _, peer := range t.Link.Peers[:min(len(t.Link.Peers), maxPeers)] {
			asking.Go(func() { s.resolve(ctx, diagnosis.ByLink, peer, hashes) })
		}
	}
	for _, peer := range slices.Compact(slices.Sorted(slices.Values(s.Peers))) {
		asking.Go(func() { s.resolve(ctx, diagnosis.ByFlag, peer, hashes) })
	}
	if public && !s.Client.Config().NoLocalDiscovery && !s.NoDiscovery {
		asking.Go(func() { s.askLocalNetwork(ctx) })
	}
	// A node with only private torrents stays out of the DHT, and so does its examination.
	if (public || len(hashes) == 0 || s.swarmsInDHT()) && !s.NoDHT {
		asking.Go(func() { s.askDHT(ctx) })
	}
}

// addRunningTorrent takes what a running torrent knows, and returns its info-hashes.
func (s *survey) addRunningTorrent(t *engine.Torrent) []metainfo.Hash {
	contacts, status := t.Contacts(), t.Status()
	for _, c := range contacts.Connected {
		s.addPeer(diagnosis.Peer{Contact: c, Via: diagnosis.ByDaemon}, contacts.Hashes)
	}
	s.addAddresses(diagnosis.ByDaemon, contacts.Known, contacts.Hashes)
	s.swarms.Torrents++
	s.swarms.Wanted = s.swarms.Wanted || !status.Complete
	s.swarms.WebSeeds = s.swarms.WebSeeds || status.HasWebSeeds
	for _, tracker := range status.Trackers {
		s.addTracker(tracker)
	}
	return contacts.Hashes
}

func (s *survey) swarmsInDHT() bool {
	return slices.ContainsFunc(s.Running, func(t *engine.Torrent) bool { return t.Status().DHT != nil })
}

func (s *survey) resolve(ctx context.Context, by diagnosis.Via, hostPort string, hashes []metainfo.Hash) {
	addrs, err := s.Client.Dialer().Resolve(ctx, "ip", hostPort)
	if failed, ok := errors.AsType[*net.DNSError](err); ok {
		err = errors.New(failed.Err)
	}
	switch {
	case err != nil:
		s.mu.Lock()
		defer s.mu.Unlock()
		contact := diagnosis.Contact{Answer: diagnosis.Unresolved, Err: err}
		s.swarms.Peers = append(s.swarms.Peers, diagnosis.Peer{Contact: contact, Name: hostPort, Via: by, Tier: place.World})
	case by != diagnosis.ByFlag:
		s.addAddresses(by, addrs, hashes)
	default:
		for _, addr := range addrs {
			s.addPeer(diagnosis.Peer{Contact: diagnosis.Contact{Addr: addr}, Name: hostPort, Via: by}, hashes)
		}
	}
}

func (s *survey) askLocalNetwork(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, callBackWait)
	defer cancel()
	heard, err := prober{s.Client}.probeLocalNetwork(ctx, s.Torrent.Link.IDs())
	if err != nil {
		s.Client.Config().Log.Info("local discovery is off", "cause", err)
	}
	for _, c := range heard {
		s.addPeer(diagnosis.Peer{Contact: c, Via: diagnosis.ByDiscovery}, nil)
	}
}

// askDHT looks for the torrent's providers, and does not become one.
func (s *survey) askDHT(ctx context.Context) {
	service, t := s.Client.DHT(), s.Torrent
	if service == nil {
		return
	}
	canJoin := service.CanBootstrap() || service.Status().Nodes > 0
	if t != nil && len(t.Nodes) > 0 {
		service.Introduce(t.Nodes)
	} else if !canJoin {
		return
	}
	await(ctx, func() bool { return service.Status().Nodes > 0 })
	if t != nil {
		allies := s.locator.Allies().Networks(s.locator.Self().Network, ally.Content{})
		for _, f := range service.Search(ctx, dht.ID(t.Link.ID()), allies) {
			for _, p := range f.Providers {
				s.addAddresses(diagnosis.ByDHT, []netip.AddrPort{p.Addr}, t.Link.IDs())
			}
		}
	}
	status := service.Status()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.swarms.DHT = &diagnosis.DHT{Nodes: status.Nodes, Err: status.Err}
}

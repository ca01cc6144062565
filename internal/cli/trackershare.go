package cli

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"hither/internal/engine"
	"hither/internal/server/tracker"
	"hither/internal/server/tracker/swarms"
	"hither/internal/wire/metainfo"
)

// An ownTracker runs inside a seed, for its one torrent.
type ownTracker struct {
	sockets *tracker.Sockets
	urls    []string
	stop    func()
}

// listenOwnTracker takes the port now, before the content is hashed. The caller must
// close it.
func listenOwnTracker(flag string, seed netip.Addr) (*ownTracker, error) {
	at, err := parseTrackerAddr("--tracker-listen", flag)
	if err != nil {
		return nil, err
	}
	var own []netip.Addr
	for _, addr := range ownAddrs(at) {
		own = append(own, netip.MustParseAddrPort(addr).Addr())
	}
	advertised, err := advertise(at.Addr(), seed, own)
	if err != nil {
		return nil, err
	}
	sockets, err := tracker.Listen(at)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another with --tracker-listen", err)
	}
	return &ownTracker{sockets: sockets, urls: announceURLs(netip.AddrPortFrom(advertised, sockets.Addr.Port())), stop: func() {}}, nil
}

// advertise chooses the tracker's address for the torrent. A seed is listed at the
// address that it announces from: its own if it listens on one, and else this one.
func advertise(listen, seed netip.Addr, own []netip.Addr) (netip.Addr, error) {
	switch {
	case !listen.IsUnspecified():
		own = []netip.Addr{listen}
	case !seed.IsUnspecified() && (seed.Is4() || listen.Is6()):
		own = []netip.Addr{seed}
	case slices.ContainsFunc(own, netip.Addr.Is4):
		own = slices.DeleteFunc(own, netip.Addr.Is6) // more hosts can reach IPv4
	}
	if len(own) > 1 {
		var list []string
		for _, addr := range own {
			list = append(list, addr.String())
		}
		return netip.Addr{}, usageErrorf("--tracker-listen must name the address to put in the torrent, since this host has several: %s", strings.Join(list, ", "))
	}
	switch addr := own[0]; {
	case seed != netip.IPv6Unspecified() && seed.Is4() != addr.Is4():
		return addr, usageErrorf("a seed on %s cannot announce to a tracker on %s; give --listen and --tracker-listen the same address", seed, addr)
	case seed.IsLoopback() && !addr.IsLoopback():
		return addr, usageErrorf("clients of a tracker on %s could not reach a seed on %s; give --listen and --tracker-listen the same address", addr, seed)
	default:
		return addr, nil
	}
}

// serve starts the tracker, which places hosts as the node does.
func (t *ownTracker) serve(ctx context.Context, hashes []metainfo.Hash, cfg engine.Config) error {
	policy := defaultTrackerPolicy
	kept, err := swarms.Open(ctx, policy.store(cfg.Locator, cfg.Log))
	if err != nil {
		return err
	}
	server := tracker.New(tracker.Config{Store: kept, Locator: cfg.Locator, Interval: policy.interval, Allowed: tracker.AllowOnly(hashes...), Log: cfg.Log})
	// It outlasts an interrupt, to hear the seed's last announce.
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	ended := make(chan struct{})
	t.stop = func() { cancel(); <-ended }
	go func() {
		defer close(ended)
		if err := server.Serve(ctx, t.sockets); err != nil {
			cfg.Log.Warn("the tracker has stopped, and the seed goes on without it", "cause", err)
		}
	}()
	return nil
}

// tiers gives each URL its own, since clients shuffle a tier.
func (t *ownTracker) tiers() [][]string { return slices.Collect(slices.Chunk(t.urls, 1)) }

func (t *ownTracker) close() {
	t.stop()
	t.sockets.Close()
}

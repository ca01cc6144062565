package cli

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"hither/internal/server/tracker"
)

// listenEmbeddedTracker binds the port that --tracker-listen names, for a seed that listens on the given
// address. It also returns the tracker's URLs for the torrent. Each URL has a tier of its own, because
// clients shuffle the URLs within a tier. The caller must Close the tracker.
func listenEmbeddedTracker(flag string, seed netip.Addr) (embedded *tracker.Embedded, tiers [][]string, err error) {
	at, err := parseTrackerAddr("--tracker-listen", flag)
	if err != nil {
		return nil, nil, err
	}
	var own []netip.Addr
	for _, addr := range ownAddrs(at) {
		own = append(own, netip.MustParseAddrPort(addr).Addr())
	}
	advertised, err := advertise(at.Addr(), seed, own)
	if err != nil {
		return nil, nil, err
	}
	embedded, err = tracker.ListenEmbedded(at)
	if err != nil {
		return nil, nil, fmt.Errorf("%w; choose another with --tracker-listen", err)
	}
	urls := announceURLs(netip.AddrPortFrom(advertised, embedded.Addr().Port()))
	return embedded, slices.Collect(slices.Chunk(urls, 1)), nil
}

// advertise chooses the tracker's address to put in the torrent. listen is the tracker's listening address, seed
// is the seed's, and own lists this host's addresses.
//
// The tracker lists the seed at the address that the seed announces from. That is the seed's own address if it
// listens on only one, and otherwise the address chosen here. So advertise refuses a choice with which the seed
// could not announce, or clients could not reach it.
func advertise(listen, seed netip.Addr, own []netip.Addr) (netip.Addr, error) {
	switch {
	case !listen.IsUnspecified():
		own = []netip.Addr{listen}
	case !seed.IsUnspecified() && (seed.Is4() || listen.Is6()):
		own = []netip.Addr{seed}
	case slices.ContainsFunc(own, netip.Addr.Is4):
		own = slices.DeleteFunc(own, netip.Addr.Is6) // More hosts can reach an IPv4 address.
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

package courier

import (
	"context"
	"net"
	"net/netip"
	"net/url"
	"slices"

	"hither/internal/core/cache"
	"hither/internal/core/dht"
)

const (
	// MaxTrackers is how many trackers are asked about one content.
	MaxTrackers = 4
	// maxTrackerURLs allows for an HTTP and a UDP URL of each tracker.
	maxTrackerURLs = 2 * MaxTrackers
	// maxAddressTries is how many addresses of one tracker are tried. Each silent one costs a timeout.
	maxAddressTries = 4
)

// indexes holds the indexes of one content. The zero address among the keepers is this host.
type indexes struct{ trackers, keepers []netip.AddrPort }

func (x indexes) all() []netip.AddrPort { return slices.Concat(x.trackers, x.keepers) }

// An indexFinder finds the addresses of a content's indexes.
type indexFinder struct {
	transport Transport
	client    *client
}

func (f indexFinder) find(ctx context.Context, hash cache.Hash, trackers []string) indexes {
	return indexes{f.resolveTrackers(ctx, trackers), f.transport.Closest(ctx, dht.ID(hash), cache.Keepers)}
}

// resolveTrackers returns one address for each tracker that a relay could reach. An HTTP URL is
// as good as a UDP one, because Hither's tracker serves both on the same port number.
func (f indexFinder) resolveTrackers(ctx context.Context, trackers []string) (addrs []netip.AddrPort) {
	mates := f.transport.Mates()
	if len(mates) == 0 {
		return nil
	}
	unreachable := func(a netip.AddrPort) bool {
		return a.Addr().Is4() != mates[0].Addr().Is4() || !a.Addr().IsGlobalUnicast() && !a.Addr().IsLoopback()
	}
	for _, tracker := range trackers[:min(len(trackers), maxTrackerURLs)] {
		u, err := url.Parse(tracker)
		if err != nil || u.Port() == "" {
			continue
		}
		resolving, cancel := context.WithTimeout(ctx, hopTimeout)
		found, _ := f.transport.Resolve(resolving, net.JoinHostPort(u.Hostname(), u.Port()))
		cancel()
		found = slices.DeleteFunc(found, unreachable)
		if len(found) == 0 {
			continue
		}
		if addr := f.lowestAnswering(ctx, found); len(addrs) < MaxTrackers && !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// lowestAnswering chooses among the addresses of one tracker. It takes the lowest that answers,
// so that all hosts report to the same one, whatever order their resolvers give.
func (f indexFinder) lowestAnswering(ctx context.Context, addrs []netip.AddrPort) netip.AddrPort {
	slices.SortFunc(addrs, netip.AddrPort.Compare)
	if len(addrs) > 1 {
		for _, addr := range addrs[:min(len(addrs), maxAddressTries)] {
			if _, err := f.client.cardOf(ctx, addr); err == nil {
				return addr
			}
		}
	}
	return addrs[0]
}

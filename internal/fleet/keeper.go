package fleet

import (
	"bytes"
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/fleet/link"
)

const (
	// StandingLinks is how many of the nearest members we stay linked to. That is more than the
	// largest site in which every host imports, so its hosts are all linked before anyone pulls.
	StandingLinks = 32
	keepEvery     = 500 * time.Millisecond
	// gatherFor lets one choice of the nearest members serve a burst of changes.
	gatherFor = 50 * time.Millisecond
)

// A keeper makes the standing links, and closes the links that are not needed.
type keeper struct {
	members   *membership
	registrar *registrar
	links     *link.Pool

	standing map[netip.AddrPort]Member
	// These were unlinked, and linked but unknown to gossip, at the last tick.
	unlinked, unknown map[netip.AddrPort]bool
	syncing           atomic.Bool
	running           sync.WaitGroup
}

func (k *keeper) run(ctx context.Context) {
	defer k.running.Wait()
	ticker := time.NewTicker(keepEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-k.members.changed:
			k.choose()
			k.dial(nil)
			sleep.For(ctx, gatherFor)
		case now := <-ticker.C:
			k.unlinked = k.dial(k.unlinked)
			k.syncWithUnknown()
			k.links.Trim(now, func(addr netip.AddrPort) bool { return k.standing[addr].Addr.IsValid() })
		}
	}
}

func (k *keeper) choose() {
	k.standing = map[netip.AddrPort]Member{}
	for _, m := range k.registrar.nearest(StandingLinks) {
		k.standing[m.Addr] = m
	}
}

// dial makes the standing links that are missing, and returns their addresses. Of two members, the
// one with the higher ID dials only if the link is overdue, so that both seldom do.
func (k *keeper) dial(overdue map[netip.AddrPort]bool) (missing map[netip.AddrPort]bool) {
	missing, self := map[netip.AddrPort]bool{}, k.members.self()
	for addr, m := range k.standing {
		if k.links.Find(addr) != nil {
			continue
		}
		missing[addr] = true
		if overdue[addr] || bytes.Compare(self.ID[:], m.ID[:]) < 0 {
			k.links.Want(addr)
		}
	}
	return missing
}

// syncWithUnknown exchanges lists with one linked member of which gossip has not told us in a whole
// tick. One of us has then missed some news, or has restarted and knows nobody.
func (k *keeper) syncWithUnknown() {
	overdue := k.unknown
	k.unknown = map[netip.AddrPort]bool{}
	for _, l := range k.links.Links() {
		linked := l.Member()
		if known, _ := k.members.at(linked.Addr); known.ID == linked.ID {
			continue
		}
		k.unknown[linked.Addr] = true
		if overdue[linked.Addr] && k.syncing.CompareAndSwap(false, true) {
			k.running.Go(func() {
				defer k.syncing.Store(false)
				_ = k.members.sync(linked.Addr) // The next tick tries again.
			})
		}
	}
}

package engine

import (
	"context"
	"net/netip"
	"sync"

	"hither/internal/core/swarm"
)

// This file keeps a private torrent to one tracker and the peers that it names (BEP 27).

// A campaign is a search for peers through trackers and local discovery, which can end
// before its torrent does. At a stop it ends last, once the counts are final.
type campaign struct {
	ctx     context.Context
	end     context.CancelFunc
	running sync.WaitGroup // its announcers
}

func newCampaign() *campaign {
	c := new(campaign)
	c.ctx, c.end = context.WithCancel(context.Background())
	return c
}

// postFound has the loop call take with what c has found, unless c has ended by then.
func (t *Torrent) postFound(c *campaign, take func([]netip.AddrPort), addrs []netip.AddrPort) {
	t.post(func() {
		if c.ctx.Err() == nil {
			take(addrs)
		}
	})
}

// turnPrivate starts over, for a link whose metadata shows that its torrent is private.
// Until now it has taken peers from anywhere, and has told all its trackers at once.
func (t *Torrent) turnPrivate() {
	if t.mayHaveStrangers() {
		for _, c := range t.conns {
			t.strangers.Met(c.listens())
		}
	}
	t.stopDiscovery()
	t.defaults.abandon()
	public := t.campaign
	public.end()
	t.campaign, t.announcers, t.announcing, t.joined = newCampaign(), nil, nil, t.joined[:1]
	t.step(swarm.Forget{})
	t.helpers.Go(func() {
		public.running.Wait() // or a tracker could hear the old stop after the new start
		t.post(func() {
			t.announce(t.joined[0], t.trackerLists(), t.named)
			t.resolvePeers() // Only now, or a short download could end before the tracker hears of it.
		})
	})
}

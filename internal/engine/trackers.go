package engine

import (
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/outside"
	"hither/internal/discovery/announcer"
	"hither/internal/wire/metainfo"
)

// This file chooses a torrent's trackers, and starts their announcers.

// defaultsWait is how long a link's own trackers have to lead us to its metadata, and so to show
// whether it is private, before the default trackers are asked as well.
const defaultsWait = 5 * time.Second

// defaultTrackers is what has been announced to Spec.DefaultTrackers.
type defaultTrackers struct {
	asked      int // how many of Torrent.joined they have heard of
	announcers []*announcer.Announcer
}

// abandon keeps the default trackers from hearing even a goodbye.
func (d *defaultTrackers) abandon() {
	for _, an := range d.announcers {
		an.Abandon()
	}
}

// askDefaultTrackers announces to them, as soon as that may be done.
func (t *Torrent) askDefaultTrackers() {
	mayBePrivate := t.info == nil && len(t.spec.Trackers) > 0 && t.now < defaultsWait
	if t.private() || mayBePrivate {
		return
	}
	for d := &t.defaults; d.asked < len(t.joined); d.asked++ {
		d.announcers = append(d.announcers, t.announce(t.joined[d.asked], t.defaultLists(), t.found)...)
	}
}

// trackerLists returns the lists of tiers that are each announced to on their own, without the
// default ones. A private torrent has just one, beside those that the user names.
func (t *Torrent) trackerLists() [][][]string {
	lists := t.spec.Trackers
	if t.private() && len(lists) > 1 {
		lists = [][][]string{slices.Concat(lists...)}
	}
	return slices.Concat(lists, withoutRepeats(t.spec.NamedTrackers, lists))
}

func (t *Torrent) defaultLists() [][][]string {
	return withoutRepeats(t.spec.DefaultTrackers, t.trackerLists())
}

// withoutRepeats leaves out each list of a single tracker that one of the earlier lists is sure
// to ask first. That tracker would hear every event twice.
func withoutRepeats(lists, earlier [][][]string) (kept [][][]string) {
	for _, tiers := range lists {
		urls := slices.Concat(tiers...)
		asksFirst := func(other [][]string) bool { return len(other) > 0 && slices.Equal(other[0], urls) }
		if len(urls) != 1 || !slices.ContainsFunc(earlier, asksFirst) && !slices.ContainsFunc(kept, asksFirst) {
			kept = append(kept, tiers)
		}
	}
	return kept
}

// announce starts an announcer of h for each list of tiers. The loop calls take with the peers
// that they name.
func (t *Torrent) announce(h metainfo.Hash, lists [][][]string, take func([]netip.AddrPort)) (started []*announcer.Announcer) {
	c := t.campaign
	for _, tiers := range lists {
		an := announcer.New(announcer.Config{
			InfoHash: h, PeerID: t.id, Local: t.node.addr, Tiers: tiers, Private: t.private(), UserAgent: Client,
			Hints:    t.hints(),
			Progress: t.progress, Control: t.node.cfg.Control, Log: t.log,
			OnPeers: func(addrs []netip.AddrPort) { t.postFound(c, take, hearsay(addrs, true)) },
			OnSeen: func(tracker string, as netip.Addr) {
				t.node.cfg.Locator.SeenAs(outside.Report{Addr: as, Tracker: tracker})
			},
			OnSwitch: func() { t.post(t.switchTracker) },
		})
		started = append(started, an)
		c.running.Add(1)
		t.helpers.Go(func() {
			defer c.running.Done()
			an.Run(c.ctx)
		})
	}
	t.announcing = append(t.announcing, started...)
	if h == t.joined[0] {
		t.announcers = append(t.announcers, started...)
	}
	return started
}

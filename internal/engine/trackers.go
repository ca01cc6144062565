package engine

import (
	"context"
	"net/netip"
	"sync"

	"hither/internal/core/addrscope"
	"hither/internal/discovery/announcer"
	"hither/internal/wire/announce"
	"hither/internal/wire/metainfo"
)

// A trackerSet runs a torrent's announcers. It can end before its torrent does, when a link
// proves private. At a stop it ends last, so that trackers hear the final counts.
type trackerSet struct {
	inbox   *inbox
	ctx     context.Context
	end     context.CancelFunc
	running sync.WaitGroup

	all      []*announcer.Announcer
	defaults []*announcer.Announcer // These announce to Spec.DefaultTrackers.
	// shown are those for the torrent's first info-hash, which Status tells of. A published
	// status shares the slice, so it is only appended to.
	shown     []*announcer.Announcer
	shownHash metainfo.Hash
}

func newTrackerSet(in *inbox) *trackerSet {
	s := &trackerSet{inbox: in}
	s.ctx, s.end = context.WithCancel(context.Background())
	return s
}

// add starts an announcer for each list of tiers. The source is fromOwnTracker or fromPublic.
func (s *trackerSet) add(cfg announcer.Config, lists []Tiers, source peerSource) {
	if s.shownHash.IsZero() {
		s.shownHash = cfg.InfoHash
	}
	cfg.OnPeers = func(addrs []netip.AddrPort) { s.inbox.send(peersFound{source, addrscope.KeepCredible(addrs, true), s}) }
	cfg.OnSwitch = func() { s.inbox.send(trackerSwitched{}) }
	for _, cfg.Tiers = range lists {
		an := announcer.New(cfg)
		s.all = append(s.all, an)
		if source == fromPublic {
			s.defaults = append(s.defaults, an)
		}
		if cfg.InfoHash == s.shownHash {
			s.shown = append(s.shown, an)
		}
		s.running.Add(1)
		s.inbox.spawn(func() {
			defer s.running.Done()
			an.Run(s.ctx)
		})
	}
}

// anyAnswered reports whether one of the shown trackers has answered.
func (s *trackerSet) anyAnswered() bool {
	for _, an := range s.shown {
		for _, status := range an.Status() {
			if status.Answered {
				return true
			}
		}
	}
	return false
}

func (s *trackerSet) setHints(hints announce.Hints) {
	for _, an := range s.all {
		an.SetHints(hints)
	}
}

// askForMore has the trackers asked again as soon as they allow it.
func (s *trackerSet) askForMore() {
	for _, an := range s.all {
		an.AskForMore()
	}
}

// announceProgress tells the trackers that a download has been completed, or else only of our new state.
func (s *trackerSet) announceProgress(completed bool) {
	for _, an := range s.all {
		if completed {
			an.Completed()
		} else {
			an.Refresh()
		}
	}
}

// leavePublic ends the set for a link that has proved private. The default trackers hear not
// even a goodbye. The loop gets publicTrackersLeft when the others have heard theirs, since a
// tracker must not hear the old stop after the new start.
func (s *trackerSet) leavePublic() {
	for _, an := range s.defaults {
		an.Abandon()
	}
	s.end()
	s.inbox.spawn(func() {
		s.running.Wait()
		s.inbox.send(publicTrackersLeft{})
	})
}

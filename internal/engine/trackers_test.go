package engine

import "testing"

func TestOnlyADownloadIsAnnouncedAsCompleted(t *testing.T) {
	s := newSample(t, 2, false)
	seed := s.seed(t)
	for name, c := range map[string]struct {
		link    bool
		storage *memory
		events  []string
	}{
		"a download":              {false, s.empty(), []string{"started", "completed", "stopped"}},
		"a download from a link":  {true, s.empty(), []string{"started", "completed", "stopped"}},
		"a link to whole content": {true, s.whole(), []string{"started", "stopped"}},
		"a selection":             {false, s.empty(1), []string{"started", "stopped"}},
	} {
		t.Run(name, func(t *testing.T) {
			tracker := newTestTracker(t, seed)
			spec := Spec{Trackers: tracker.lists, NamedTrackers: tracker.lists, DefaultTrackers: tracker.lists}
			if c.link {
				spec.Hash = s.info.Hash
			}
			receive(t, "the end", s.start(t, c.storage, spec).Done())
			tracker.expect(t, c.events...)
		})
	}
}

func TestDefaultTrackersHearOnlyOfWhatMayBePublic(t *testing.T) {
	for name, c := range map[string]struct {
		private, link, ownTracker bool
		events                    []string
	}{
		"a public torrent":               {false, false, true, []string{"started", "stopped"}},
		"a public link with a tracker":   {false, true, true, []string{"started", "stopped"}},
		"a private torrent":              {true, false, true, nil},
		"a private link with a tracker":  {true, true, true, nil},
		"a private link with no tracker": {true, true, false, []string{"started"}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSample(t, 1, c.private)
			seed := s.seed(t)
			defaults := newTestTracker(t, seed)
			spec := Spec{Seed: true, DefaultTrackers: defaults.lists}
			if c.link {
				spec.Hash = s.info.Hash
			}
			if c.ownTracker {
				spec.Trackers = newTestTracker(t, seed).lists
			}
			torrent := s.start(t, s.whole(), spec)
			receive(t, "the check", torrent.Complete())
			eventually(t, "the trackers in use have answered", func() bool {
				trackers := torrent.Status().Trackers
				return c.private || len(trackers) == 2 && trackers[1].Answered
			})
			torrent.Stop()
			defaults.expect(t, c.events...)
		})
	}
}

func TestALinkWhoseOwnTrackerBringsNothingTurnsToTheDefaults(t *testing.T) {
	t.Parallel()
	s := newSample(t, 1, false)
	own, defaults := newTestTracker(t), newTestTracker(t, s.seed(t))
	torrent := s.start(t, s.empty(), Spec{Hash: s.info.Hash, Trackers: own.lists, DefaultTrackers: defaults.lists})
	receive(t, "the download", torrent.Complete())
}

package engine

import (
	"sync"
	"testing"
)

func TestSeedingStopsAtItsAllowanceAndThePeerGetsAllOfIt(t *testing.T) {
	const allowance = 80 * testPiece
	s := newSample(t, 200, false)
	seed := s.start(t, s.whole(), Spec{Seed: true, Allowance: allowance})
	taker := s.start(t, s.empty(), Spec{Peers: addressOf(seed)})
	receive(t, "the end of seeding", seed.Done())
	if got := seed.QuickStatus().Uploaded; got != allowance || seed.Err() != nil {
		t.Errorf("it uploaded %d of %d, and ended with %v", got, allowance, seed.Err())
	}
	eventually(t, "the peer has every block that was counted", func() bool { return taker.QuickStatus().Downloaded == allowance })
}

func TestPiecesStoredDuringAStopAreCounted(t *testing.T) {
	s := newSample(t, 64, false)
	seed, m := s.seed(t), s.empty()
	var first sync.Once
	reached, stopped := make(chan struct{}), make(chan struct{})
	m.committing = func() {
		first.Do(func() { close(reached) })
		<-stopped
	}
	var sum int64
	count := func(run running) {
		receive(t, "the end of the run", run.Done())
		for _, bytes := range run.QuickStatus().ByTier {
			sum += bytes
		}
	}
	run := s.start(t, m, Spec{Peers: addressOf(seed)})
	receive(t, "the first commit", reached)
	run.inbox.stop(nil)
	close(stopped)
	count(run)
	count(s.start(t, m, Spec{Peers: addressOf(seed)}))
	if sum != s.info.Length {
		t.Errorf("the two runs counted %d bytes of %d", sum, s.info.Length)
	}
}

func TestAnIdleTorrentRestsAgainAfterEachRead(t *testing.T) {
	s := newSample(t, 1, false)
	m := s.whole()
	m.open = true
	torrent := s.start(t, m, Spec{Seed: true})
	for range 2 {
		eventually(t, "the storage rests", func() bool { return !m.isOpen() })
		cursor := torrent.NewCursor()
		if _, err := cursor.ReadAt(t.Context(), make([]byte, 1), 0, 1); err != nil {
			t.Fatal(err)
		}
		cursor.Close()
	}
	eventually(t, "the storage rests", func() bool { return !m.isOpen() })
}

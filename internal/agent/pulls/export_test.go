package pulls

import "errors"

// Running returns how many transfers run.
func (s *Service) Running() int { return len(s.allTransfers()) }

// StopUnused ends the transfers that nobody needs, as a full store does, and returns how many it has ended.
func (s *Service) StopUnused() (stopped int) {
	for _, t := range s.allTransfers() {
		if t.stopIfUnused() {
			stopped++
		}
	}
	return stopped
}

// AbandonAndResume does to each transfer what a reader does that comes just as the transfer gives up its pieces.
func (s *Service) AbandonAndResume() {
	for _, t := range s.allTransfers() {
		t.mu.Lock()
		t.skipMissing()
		t.swarm.Select(t.want(request{to: t.layout.Length}), nil)
		t.startCheckIfDue()
		t.mu.Unlock()
	}
}

// Stall ends each transfer as if nothing had arrived for too long, and with the other cause, which may be nil.
func (s *Service) Stall(other error) {
	for _, t := range s.allTransfers() {
		t.stop(errors.Join(errStalled, other))
	}
}

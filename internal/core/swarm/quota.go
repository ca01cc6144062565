package swarm

// A quota is the total of uploaded bytes at which seeding ends.
type quota struct {
	bytes   int64 // 0 for no limit
	retired bool  // the driver has been told to stop
}

// quotaSpent reports whether we are to take on no further block. A swarm that still lacks
// a piece goes on uploading, since that is how it earns its downloads.
func (s *Swarm) quotaSpent() bool {
	return s.quota.bytes > 0 && s.totals.Uploaded >= s.quota.bytes && s.complete()
}

func (s *Swarm) setQuota(bytes int64) {
	s.quota.bytes = bytes
	for _, p := range s.peers {
		s.upload(p)
	}
}

// retireIfDue ends the seeding once every block that was counted has left for the network.
func (s *Swarm) retireIfDue() {
	if s.quotaSpent() && s.upGauge.asking == 0 && !s.quota.retired {
		s.quota.retired = true
		s.act(Action{Op: Retire})
	}
}

package pulls

// Running returns how many transfers run.
func (s *Service) Running() int { return len(s.allTransfers()) }

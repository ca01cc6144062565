package backbone

import "time"

// Totals are the results of the measured part of a run.
type Totals struct {
	// Peers is the number of peers at the end.
	Peers int
	// Speed is the mean speed of the users' downloads, in bytes a second. A download that is cut
	// short counts with the bytes that it had.
	Speed float64
	// Users is how many bytes users fetched, and UsersAcross how many of those crossed a border.
	Users, UsersAcross float64
	// Cached and CachedAcross are the same for caches.
	Cached, CachedAcross float64
}

// A meter adds up what happens after the warm-up.
type meter struct {
	warmUp               time.Duration
	sums                 Totals
	speedSum, speedCount float64
}

// countSpeed adds a user's download, which ends at the given time, to the mean speed.
func (m *meter) countSpeed(d *download, at time.Duration) {
	if !d.automatic && !d.ended && d.began >= m.warmUp && at > d.began {
		m.speedSum += d.have / (at - d.began).Seconds()
		m.speedCount++
	}
}

// countBytes adds the bytes that a download has received to the totals.
func (m *meter) countBytes(now time.Duration, d *download, bytes float64, across bool) {
	if now < m.warmUp {
		return
	}
	all, crossed := &m.sums.Users, &m.sums.UsersAcross
	if d.automatic {
		all, crossed = &m.sums.Cached, &m.sums.CachedAcross
	}
	*all += bytes
	if across {
		*crossed += bytes
	}
}

// totals returns the results of a run that ends with this many peers.
func (m *meter) totals(peers int) Totals {
	t := m.sums
	t.Peers, t.Speed = peers, m.speedSum/m.speedCount
	return t
}

package dht

import (
	"net/netip"
	"time"
)

// quotaPerHost is how many entries one host may add in each period to stores that are half
// full. It keeps any one host from filling a store.
const quotaPerHost = 16

// A quota counts what each host has added to stores that are at least half full.
type quota struct {
	used    map[netip.Prefix]int
	resetAt time.Duration
}

// take reports whether the host at addr may add an entry to a store of that size and limit.
// If it may, the entry is counted against it.
func (q *quota) take(addr netip.Addr, size, limit int) bool {
	if size < limit/2 {
		return true
	}
	host := hostOf(addr)
	if size >= limit || q.used[host] >= quotaPerHost {
		return false
	}
	if q.used == nil {
		q.used = map[netip.Prefix]int{}
	}
	q.used[host]++
	return true
}

// resetIfDue gives every host its quota back, once in each period.
func (q *quota) resetIfDue(now, period time.Duration) {
	if now >= q.resetAt {
		q.used, q.resetAt = nil, now+period
	}
}

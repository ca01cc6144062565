package dht

import (
	"net/netip"
	"time"

	"hither/internal/core/addrscope"
)

// This file keeps our queries within the rate at which other nodes answer them. A node may
// provide thousands of torrents, and the few nodes of a small DHT would otherwise block it.

const (
	// Rate is how many queries a second a Hither node answers from one host, unless it is
	// configured otherwise.
	Rate = 25
	// PrivateRateFactor is how many times more queries a Hither node answers from a private address.
	// In a fleet's own small DHT, a few nodes store everything.
	PrivateRateFactor = 10
	// stockQueryInterval stays below libtorrent's limit. For five minutes, libtorrent ignores
	// a host that has sent it 50 packets in 10 s.
	stockQueryInterval = 400 * time.Millisecond
	// realmsPerNode is the number of DHTs in which we may ask the same Hither node. Each gets
	// an equal share of its rate.
	realmsPerNode = 3

	// Publications pause once we have reserved this much of a contact's time in advance.
	stockBurst, hitherBurst = 2 * time.Second, 6 * time.Second
	// searchBurst is how much further searches may go, since a download waits for them.
	searchBurst = time.Second
)

// rateLimit returns the time that one query to e uses up, and how much we may reserve in advance.
func (e *entry) rateLimit() (interval, burst time.Duration) {
	switch {
	case !e.hither:
		return stockQueryInterval, stockBurst
	case addrscope.Public(e.Addr.Addr()):
		return time.Second * realmsPerNode / Rate, hitherBurst
	}
	return time.Second * realmsPerNode / (Rate * PrivateRateFactor), hitherBurst
}

// reserveQueries charges a lookup for target to the contacts that it is likely to ask, and
// moves o.busyUntil accordingly. It is called before the lookup starts, so that many lookups
// that run at once do not overshoot the limit.
//
// A few stock clients should not set the pace of a fleet. So if maySkip is set, and most of
// those contacts in a small DHT are Hither nodes, the stock ones do not move o.busyUntil.
// Those whose burst is used up are returned instead, and the lookup must not ask them.
func reserveQueries(env *env, o *overlay, target *ID, maySkip bool) (skipped []netip.AddrPort) {
	contacts := env.out.closest(&o.table, target, env.K, onlyGood)
	queries, mostlyHither := time.Duration(1), false
	if o.isSmall() {
		queries++ // Our contacts are the closest nodes of all, so we will also store with them.
		hither := 0
		for _, e := range contacts {
			if e.hither {
				hither++
			}
		}
		mostlyHither = 2*hither > len(contacts)
	}
	for _, e := range contacts {
		interval, burst := e.rateLimit()
		dispensable := maySkip && mostlyHither && !e.hither
		if dispensable && e.reservedUntil-burst > env.now {
			skipped = append(skipped, e.Addr)
			continue
		}
		e.reservedUntil = max(e.reservedUntil, env.now) + queries*interval
		if !dispensable {
			o.busyUntil = max(o.busyUntil, e.reservedUntil-burst)
		}
	}
	return skipped
}

package courier

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"hither/internal/wire/cachemsg"
)

const (
	// A host that does not answer a Hello, such as a stock tracker, is not asked again for
	// minBackoff. Each further silence makes the wait four times as long, up to maxBackoff.
	minBackoff, maxBackoff = 2 * time.Second, time.Hour
	// maxContacts bounds the memory that mates can fill by naming indexes for us to relay to.
	maxContacts = 1024
	// lossPenalty is how long a relay that lost a report is ranked behind the others.
	lossPenalty = 10 * time.Minute
)

// A card is a host's answer to a Hello.
type card struct {
	cookie cachemsg.Cookie // Later letters repeat it, to prove that we receive at our address.
	key    cachemsg.Key    // Reports for the host are encrypted with it.
	relays bool
}

// A contact is what we know about a host that we have sent a Hello to.
type contact struct {
	card
	expires    time.Time     // After this, the host is sent another Hello.
	backoff    time.Duration // It is 0 if the host answered the last Hello.
	lostReport time.Time     // This is when a report that the host was to relay last got no answer.
}

func (c contact) silent() bool { return c.backoff > 0 }

// contacts remembers the cards of other hosts, and decides when to ask for them again and which
// hosts to use as relays. It reads no clock and takes no lock.
type contacts map[netip.AddrPort]contact

// answered records a host's card. The card is renewed well before its cookie expires.
func (c contacts) answered(now time.Time, addr netip.AddrPort, theirs card) {
	known := c[addr]
	known.card, known.backoff, known.expires = theirs, 0, now.Add(cachemsg.CookieLife/2)
	c.put(addr, known)
}

// timedOut records that a host did not answer a Hello. The caller passes the backoff that the
// host had when the Hello was sent, so that Hellos that fail together count once.
func (c contacts) timedOut(now time.Time, addr netip.AddrPort, previous time.Duration) {
	known := c[addr]
	known.backoff = min(max(4*previous, minBackoff), maxBackoff)
	known.expires = now.Add(known.backoff)
	c.put(addr, known)
}

// expire discards a host's card, since the host may have restarted with other secrets. A
// silent host keeps its backoff.
func (c contacts) expire(addr netip.AddrPort) {
	known := c[addr]
	if !known.silent() {
		known.expires = time.Time{}
	}
	c.put(addr, known)
}

// reportLost records that a report got no answer. Either hop may be at fault.
func (c contacts) reportLost(now time.Time, index, relay netip.AddrPort) {
	c.expire(index)
	c.expire(relay)
	known := c[relay]
	known.lostReport = now
	c.put(relay, known)
}

// put stores a contact. A full table first drops the silent hosts, and drops every host if
// that frees less than half of it.
func (c contacts) put(addr netip.AddrPort, known contact) {
	if _, present := c[addr]; !present && len(c) >= maxContacts {
		maps.DeleteFunc(c, func(_ netip.AddrPort, other contact) bool { return other.silent() })
		if len(c) > maxContacts/2 {
			clear(c)
		}
	}
	c[addr] = known
}

// rankRelays returns the mates that may relay a report to index, best first.
//
// It leaves out the index's own host and mates that are known not to relay. Mates that lately
// lost a report come last. Before those come the content's other indexes, which could tell
// from the timing that the report they relay is for the same content as the one they receive.
// The rest are sorted by tieBreak.
func (c contacts) rankRelays(now time.Time, mates []netip.AddrPort, index netip.AddrPort, allIndexes []netip.AddrPort, tieBreak func(netip.AddrPort) uint64) []netip.AddrPort {
	type candidate struct {
		addr     netip.AddrPort
		penalty  int
		tieBreak uint64
	}
	var candidates []candidate
	for _, mate := range mates {
		known := c[mate]
		refuses := now.Before(known.expires) && (known.silent() || !known.relays)
		if refuses || mate.Addr() == index.Addr() {
			continue
		}
		next := candidate{addr: mate, tieBreak: tieBreak(mate)}
		if slices.Contains(allIndexes, mate) {
			next.penalty++
		}
		if now.Sub(known.lostReport) < lossPenalty {
			next.penalty += 2
		}
		candidates = append(candidates, next)
	}
	slices.SortFunc(candidates, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(a.penalty, b.penalty), cmp.Compare(a.tieBreak, b.tieBreak))
	})
	ranked := make([]netip.AddrPort, len(candidates))
	for i, next := range candidates {
		ranked[i] = next.addr
	}
	return ranked
}

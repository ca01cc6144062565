package dht

import (
	"math"
	"slices"
)

// shortlistFactor times K is how many candidates a lookup keeps, in case the closest are dead.
const shortlistFactor = 3

type candidateState uint8

const (
	unasked candidateState = iota
	inFlight
	late
	answered
)

// A candidate is a node that a lookup may ask.
type candidate struct {
	Contact
	distance distance // It is the distance to the target.
	cost     cost
	state    candidateState
	stored   bool  // We have sent the node what we store.
	token    int32 // It is the position of the node's token in the lookup's list, counted from 1, or 0 if it gave none.
}

// invalidID reports whether the node's ID breaks BEP 42. Such a node is asked like any other,
// but does not count as one of the K closest.
func (c *candidate) invalidID() bool { return c.cost >= invalidIDPenalty }

// A shortlist is the candidates of one lookup, the closest to its target first.
type shortlist struct {
	k          int
	candidates []candidate
}

func newShortlist(k int) shortlist {
	return shortlist{k, make([]candidate, 0, shortlistFactor*k+1)}
}

// position returns where a candidate at that distance belongs.
func (s *shortlist) position(d distance) int {
	lo, hi := 0, len(s.candidates)
	for lo < hi {
		if mid := (lo + hi) / 2; s.candidates[mid].distance < d {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo
}

// find returns the position of a contact among the candidates for target, or -1.
func (s *shortlist) find(c *Contact, target *ID) int {
	d := c.ID.distance(target)
	for i := s.position(d); i < len(s.candidates) && s.candidates[i].distance == d; i++ {
		if s.candidates[i].Addr == c.Addr {
			return i
		}
	}
	return -1
}

// insert adds a candidate. It keeps only the K closest of those with invalid IDs, so that they
// cannot crowd out the rest.
func (s *shortlist) insert(c candidate) {
	if c.invalidID() {
		invalid, farthest := 0, 0
		for i := range s.candidates {
			if s.candidates[i].invalidID() {
				invalid, farthest = invalid+1, i
			}
		}
		if invalid >= s.k {
			if s.candidates[farthest].distance < c.distance {
				return
			}
			s.remove(farthest)
		}
	}
	s.candidates = slices.Insert(s.candidates, s.position(c.distance), c)
	s.candidates = s.candidates[:min(len(s.candidates), shortlistFactor*s.k)]
}

func (s *shortlist) remove(i int) { s.candidates = slices.Delete(s.candidates, i, i+1) }

// closest returns the start of the list, up to the Kth candidate that is not late and has a valid ID.
func (s *shortlist) closest() []candidate {
	left := s.k
	for i := range s.candidates {
		if c := &s.candidates[i]; c.state != late && !c.invalidID() {
			left--
			if left == 0 {
				return s.candidates[:i+1]
			}
		}
	}
	return s.candidates
}

// next returns the position of the candidate to ask next, or -1. Of the closest, it picks the
// one with the least sum of its distance in bits and its cost, at detour bits for each tier.
func (s *shortlist) next(detour float64) int {
	// No two distances differ by this many bits, so it stands in for an infinite detour.
	const outweighsAll = 1e6
	detour = min(detour, outweighsAll)
	best, least := -1, math.Inf(1)
	for i := range s.closest() {
		c := &s.candidates[i]
		if c.state != unasked {
			continue
		}
		if detour == 0 {
			return i
		}
		if sum := roughLog2(c.distance) + detour*float64(c.cost); sum < least {
			best, least = i, sum
		}
	}
	return best
}

// roughLog2 returns the binary logarithm of d plus a constant. It is right to a tenth of a
// bit, and keeps the order of distances.
func roughLog2(d distance) float64 { return float64(math.Float64bits(float64(d))) / (1 << 52) }

// closestAnswered reports whether the closest count candidates have answered, leaving out late
// ones and those with invalid IDs. If there are fewer than count, it is enough that all have
// answered, as long as there is at least one and idle is set.
func (s *shortlist) closestAnswered(count int, idle bool) bool {
	found := 0
	for i := 0; i < len(s.candidates) && found < count; i++ {
		switch c := &s.candidates[i]; {
		case c.state == late || c.invalidID():
		case c.state != answered:
			return false
		default:
			found++
		}
	}
	return found >= count || found > 0 && idle
}

// digest returns a number that changes when the closest nodes do.
func (s *shortlist) digest() (sum distance) {
	for _, c := range s.closest() {
		sum += c.distance
	}
	return sum
}

// estimateSize returns the number of nodes in the DHT. IDs are spread evenly, so the share of
// the ID space that the K closest nodes take up is their share of all nodes.
func (s *shortlist) estimateSize() int {
	closest := s.closest()
	if len(closest) < s.k {
		return len(closest)
	}
	return int(min(float64(len(closest))*math.MaxUint64/float64(closest[len(closest)-1].distance|1), math.MaxInt32))
}

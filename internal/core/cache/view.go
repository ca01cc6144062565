package cache

import (
	"math/rand/v2"
	"slices"
	"time"
)

// A Source identifies the host that a hint came from.
type Source uint32

// A View holds the most critical hints that a peer has received lately. An empty View takes no
// memory beyond its own.
type View struct {
	cfg   *Config
	hints []receivedHint // These are in the order of their arrival.

	// lastSource gave the hint that was taken last. While unconfirmed is set, the indexes have
	// not granted the claim for that hint, and the other hints of that source come last.
	lastSource  Source
	unconfirmed bool
}

type receivedHint struct {
	Hint
	from      Source
	fromIndex bool
	at        time.Duration
}

// NewView returns an empty view.
func NewView(cfg *Config) View { return View{cfg: cfg} }

// Len returns how many hints the view holds.
func (v *View) Len() int { return len(v.hints) }

// LearnFromIndex takes the hints of an index's reply. A hint below the floor withdraws what that index
// has said about the content before.
func (v *View) LearnFromIndex(now time.Duration, from Source, hints ...Hint) {
	v.receive(now, from, true, hints)
}

// LearnFromMate takes the hints of a mate's gossip. The view does not pass them on, so a false hint
// travels only one hop.
func (v *View) LearnFromMate(now time.Duration, from Source, hints ...Hint) {
	v.receive(now, from, false, hints)
}

// receive keeps the hints of each source separately, so that no source can overwrite another's.
func (v *View) receive(now time.Duration, from Source, fromIndex bool, hints []Hint) {
	v.expire(now)
	for _, hint := range hints[:min(len(hints), v.cfg.Sample+1)] {
		v.hints = slices.DeleteFunc(v.hints, func(h receivedHint) bool { return h.from == from && h.Hash == hint.Hash })
		if hint.Criticality > 0 && hint.Criticality >= v.cfg.Floor && hint.Criticality <= 1 {
			v.insert(receivedHint{hint, from, fromIndex, now})
		}
	}
}

// insert adds a hint. If its source has used up its share of the view, the hint replaces that
// source's least critical one. Otherwise, if the view is full, it replaces the least critical
// one of any source. Among equals the oldest goes. A hint never replaces a more critical one.
func (v *View) insert(added receivedHint) {
	ofSource, leastOfSource, least := 0, -1, -1
	for i := range v.hints {
		h := &v.hints[i]
		if least < 0 || h.Criticality < v.hints[least].Criticality {
			least = i
		}
		if h.from != added.from {
			continue
		}
		ofSource++
		if leastOfSource < 0 || h.Criticality < v.hints[leastOfSource].Criticality {
			leastOfSource = i
		}
	}
	if ofSource >= v.cfg.Sample {
		least = leastOfSource
	}
	if ofSource >= v.cfg.Sample || len(v.hints) >= v.cfg.Hints {
		if least < 0 || v.hints[least].Criticality > added.Criticality {
			return
		}
		v.hints = slices.Delete(v.hints, least, least+1)
	}
	v.hints = append(v.hints, added)
}

func (v *View) expire(now time.Duration) {
	expired := 0
	for expired < len(v.hints) && now-v.hints[expired].at >= v.cfg.HintLife {
		expired++
	}
	v.hints = slices.Delete(v.hints, 0, expired)
}

// Gossip appends to dst the hints to send to a mate. It takes only hints that came from an
// index, and starts at a random one.
func (v *View) Gossip(now time.Duration, rng *rand.Rand, dst []Hint) []Hint {
	v.expire(now)
	if len(v.hints) == 0 {
		return dst
	}
	start, first := rng.IntN(len(v.hints)), len(dst)
	for i := 0; i < len(v.hints) && len(dst)-first < v.cfg.Sample; i++ {
		h := &v.hints[(start+i)%len(v.hints)]
		if h.fromIndex && !slices.ContainsFunc(dst[first:], func(other Hint) bool { return other.Hash == h.Hash }) {
			dst = append(dst, h.Hint)
		}
	}
	return dst
}

// takeBest removes and returns the most critical hint that is wanted. It also removes the
// unwanted hints that it meets on the way. The source of an unconfirmed hint comes last, so a
// source that lies gets at most every other claim.
func (v *View) takeBest(now time.Duration, wanted func(Hash) bool) (Hint, bool) {
	v.expire(now)
	for len(v.hints) > 0 {
		top := 0
		for i := range v.hints {
			if v.rank(&v.hints[i]) >= v.rank(&v.hints[top]) {
				top = i
			}
		}
		best := v.hints[top]
		v.hints = slices.DeleteFunc(v.hints, func(h receivedHint) bool { return h.Hash == best.Hash })
		if wanted(best.Hash) {
			v.lastSource, v.unconfirmed = best.from, true
			return best.Hint, true
		}
	}
	return Hint{}, false
}

// rank returns the value by which takeBest orders hints. It is the criticality, less 1 for a hint whose source
// gave the last one that is still unconfirmed.
func (v *View) rank(h *receivedHint) Criticality {
	if v.unconfirmed && h.from == v.lastSource {
		return h.Criticality - 1
	}
	return h.Criticality
}

// Resolve takes the indexes' answers to the claim for the hint that [Cache.Next] took last. It
// returns the criticality that they agree on, or 0 if they deny the claim.
func (v *View) Resolve(answers Answers) Criticality {
	agreed := answers.agreed()
	if agreed > 0 {
		v.unconfirmed = false
	}
	return agreed
}

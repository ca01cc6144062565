package tracker

import (
	"net/netip"
	"time"

	"hither/internal/core/ally"
	"hither/internal/core/index"
	"hither/internal/core/place"
	"hither/internal/wire/announce"
)

const (
	// defaultWant is how many peers a client gets if it does not say, as is usual among trackers.
	defaultWant = 50
	// maxWant is as many IPv4 peers as fit in a packet, rounded down.
	maxWant = 200
	// heldBackInterval is the longest interval for a client from which far peers were held back. It bounds how
	// long a site waits for a new link in place of a dead one.
	heldBackInterval = time.Minute
)

var (
	noPasskey  = &announce.Refusal{Reason: "this tracker needs a valid passkey in its URL"}
	notAllowed = &announce.Refusal{Reason: "this torrent is not on the tracker's allow list"}
	noRoom     = &announce.Refusal{Reason: "the tracker has no room for another torrent", RetryIn: 5 * time.Minute}

	unlistedWarnings = [...]string{
		index.NoRoomForProvider: "the tracker is full, so others are not told of you",
		index.TooManyAtHost:     "your address has too many peers in this swarm, so others are not told of you",
	}
)

// An announceHandler answers announces one at a time, whichever protocol they came by. The caller calls begin and
// then finish, and may wait for the client's place in between. The handler reuses its memory, so it allocates only
// for hints that it has not seen.
type announceHandler struct {
	cfg   *Config
	hints hintCache

	// The rest describes the current announce.
	entry  index.Entry
	query  index.Query
	answer index.Answer
	reply  announce.Reply

	hint   hint
	allies ally.Rules
}

// begin checks an announce and prepares its query. target is the path and query of the announce's URL. It returns
// a refusal, or else reports whether the locator is still asking an ISP's server for the client's place.
func (h *announceHandler) begin(from netip.Addr, r *announce.Request, target []byte) (refusal *announce.Refusal, pending bool) {
	if !h.cfg.knowsPasskey(target) {
		return noPasskey, false
	}
	if !h.cfg.allows(r.InfoHash) {
		return notAllowed, false
	}
	h.hint = h.hints.of(target)
	e := &h.entry
	e.Hash, e.Addr = index.Hash(r.InfoHash), netip.AddrPortFrom(from, r.Port)
	e.Seed, e.Gone, e.Progress = r.Left == 0, r.Event == announce.Stopped, progress(r)
	e.Client = r.Client()
	h.query = index.Query{
		Want:          min(r.NumWant, maxWant),
		LimitFarPeers: string(r.PeerID[:3]) != "-HI",
		Started:       r.Event == announce.Started,
		Completed:     r.Event == announce.Completed,
		Paused:        r.Event == announce.Paused,
	}
	if r.NumWant < 0 {
		h.query.Want = defaultWant
	}
	return nil, h.locate() && !e.Gone
}

// locate fills in the client's place as far as it is known, and reports whether a better answer is on its way.
func (h *announceHandler) locate() (pending bool) {
	h.entry.Site, h.entry.Geo, pending = h.cfg.Locator.PlaceOf(h.entry.Addr.Addr(), h.hint.site)
	return pending
}

// finish lists the client of the announce that was begun. It fills in the reply, or returns a refusal. The
// client's own allies come before the operator's.
func (h *announceHandler) finish() *announce.Refusal {
	h.query.Allies = h.cfg.Locator.AlliesOfAll()
	if own := h.hint.allies; len(own) > 0 {
		h.allies = append(h.allies[:0], own...)
		for _, rule := range h.query.Allies {
			rule.Priority = min(rule.Priority+place.Priority(len(own)), place.LastPriority)
			h.allies = append(h.allies, rule)
		}
		h.query.Allies = h.allies
	}
	a, r := &h.answer, &h.reply
	h.cfg.Store.Announce(&h.entry, &h.query, a)
	// A client that could not be listed is still given peers, unless there was no room for its swarm at all.
	if a.Refusal != index.NotRefused && a.Seeds+a.Leechers == 0 {
		return noRoom
	}
	r.Counts, r.Peers, r.Peers6 = announce.Counts(a.Counts), a.Peers[0], a.Peers[1]
	r.Interval, r.Warning = h.cfg.Interval, unlistedWarnings[a.Refusal]
	if a.AskAgainSoon {
		r.Interval = min(r.Interval, heldBackInterval)
	}
	return nil
}

// outcome returns what became of the announce that finish has answered.
func (h *announceHandler) outcome() outcome {
	if h.answer.Refusal != index.NotRefused {
		return unlisted
	}
	return announced
}

// progress returns a 16-bit digest of how much a client has fetched. When that amount changes, so does the digest,
// except one time in 65,536.
func progress(r *announce.Request) uint16 {
	const golden = 0x9e3779b97f4a7c15 // It spreads multiples of a block's size over the top bits.
	return uint16((uint64(r.Left)*golden + uint64(r.Downloaded)) * golden >> 48)
}

package tracker

import (
	"bytes"
	"net/netip"
	"strings"
	"time"

	"hither/internal/core/ally"
	"hither/internal/core/index"
	"hither/internal/core/place"
	"hither/internal/wire/announce"
	"hither/internal/wire/metainfo"
)

const (
	// defaultWant is how many peers a client gets if it does not say, as is usual among trackers.
	defaultWant = 50
	// maxWant is as many IPv4 peers as fit in a packet, rounded down.
	maxWant = 200
	// heldBackInterval is the longest interval for a client from which far peers were held back. It bounds how
	// long a site waits for a new link in place of a dead one.
	heldBackInterval = time.Minute
	// maxHints bounds the memory of a hintCache. A busy tracker sees a few different hints for each site.
	maxHints = 1024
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
type desk struct {
	*Server
	entry  index.Entry
	query  index.Query
	answer index.Answer
	reply  announce.Reply

	hint   hint
	hints  map[string]hint // by the text of the query; nil to keep none
	allies ally.Rules
}

// A hint is the site and the allies that a Hither client names in its announce, once they have been checked.
type hint struct {
	site   place.Place
	allies ally.Rules // in the client's order, with the priorities 1, 2 and so on
}

// begin checks an announce and prepares its query. target is the path and query of the announce's URL. It returns
// a refusal, or else reports whether the locator is still asking an ISP's server for the client's place.
func (d *desk) begin(from netip.Addr, r *announce.Request, target []byte) (refusal *announce.Refusal, pending bool) {
	if !d.knowsPasskey(target) {
		return noPasskey, false
	}
	if !d.allows(r.InfoHash) {
		return notAllowed, false
	}
	d.readHint(target)
	e := &d.entry
	e.Hash, e.Addr = index.Hash(r.InfoHash), netip.AddrPortFrom(from, r.Port)
	e.Seed, e.Gone, e.Progress = r.Left == 0, r.Event == announce.Stopped, progress(r)
	e.Client = r.Client()
	d.query = index.Query{
		Want:      min(r.NumWant, maxWant),
		Limited:   string(r.PeerID[:3]) != "-HI",
		Started:   r.Event == announce.Started,
		Completed: r.Event == announce.Completed,
		Paused:    r.Event == announce.Paused,
	}
	if r.NumWant < 0 {
		d.query.Want = defaultWant
	}
	return nil, d.locate() && !e.Gone
}

// locate fills in the client's place as far as it is known, and reports whether a better answer is on its way.
func (d *desk) locate() (pending bool) {
	d.entry.Site, d.entry.Geo, pending = d.cfg.Locator.PlaceOf(d.entry.Addr.Addr(), d.hint.site)
	return pending
}

// finish lists the client of the announce that was begun. It fills in the reply, or returns a refusal. The
// client's own allies come before the operator's.
func (d *desk) finish() *announce.Refusal {
	d.query.Allies = d.cfg.Locator.AlliesOfAll()
	if own := d.hint.allies; len(own) > 0 {
		d.allies = append(d.allies[:0], own...)
		for _, rule := range d.query.Allies {
			rule.Priority = min(rule.Priority+place.Priority(len(own)), place.LastPriority)
			d.allies = append(d.allies, rule)
		}
		d.query.Allies = d.allies
	}
	a, r := &d.answer, &d.reply
	d.cfg.Store.Announce(&d.entry, &d.query, a)
	// A client that could not be listed is still given peers, unless there was no room for its swarm at all.
	if a.Refusal != index.NotRefused && a.Seeds+a.Leechers == 0 {
		return noRoom
	}
	r.Counts, r.Peers, r.Peers6 = announce.Counts(a.Counts), a.Peers[0], a.Peers[1]
	r.Interval, r.Warning = d.cfg.Interval, unlistedWarnings[a.Refusal]
	if a.Soon {
		r.Interval = min(r.Interval, heldBackInterval)
	}
	return nil
}

// outcome returns what became of the announce that finish has answered.
func (d *desk) outcome() outcome {
	if d.answer.Refusal != index.NotRefused {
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

func (d *desk) readHint(target []byte) {
	start := bytes.Index(target, []byte("hither_"))
	if start < 0 {
		d.hint = hint{}
		return
	}
	var seen bool
	if d.hint, seen = d.hints[string(target[start:])]; seen {
		return
	}
	query := string(target[start:])
	d.hint = parseHint(query)
	if d.hints != nil {
		if len(d.hints) == maxHints {
			clear(d.hints)
		}
		d.hints[query] = d.hint
	}
}

// parseHint reads the hints in a query. It ignores any that is malformed, because the announce is good without it.
func parseHint(query string) (h hint) {
	said := announce.ParseHints(query)
	h.site, _ = place.Parse(strings.Clone(said.Site)) // The text is cloned, because the index keeps the site and must not keep the whole query.
	for _, name := range said.Allies {
		if at, err := place.Parse(name); err == nil && at.Area == "" {
			h.allies = append(h.allies, ally.Rule{Network: at.Network, Priority: place.FirstPriority + place.Priority(len(h.allies))})
		}
	}
	return h
}

func (s *Server) allows(h metainfo.Hash) bool {
	return s.cfg.Allowed == nil || s.cfg.Allowed.Has(index.Hash(h))
}

// knowsPasskey reports whether a request may be served: the tracker needs no passkey, or target has a valid one.
// The passkey is the first segment of the path, or the passkey parameter of the query.
func (s *Server) knowsPasskey(target []byte) bool {
	if s.cfg.Passkeys == nil {
		return true
	}
	keys := s.cfg.Passkeys.members()
	path, query, _ := bytes.Cut(target, []byte("?"))
	folder, _, _ := bytes.Cut(bytes.TrimPrefix(path, []byte("/")), []byte("/"))
	if keys[string(folder)] {
		return true
	}
	for len(query) > 0 {
		var pair []byte
		pair, query, _ = bytes.Cut(query, []byte("&"))
		if key, ok := bytes.CutPrefix(pair, []byte("passkey=")); ok {
			key, _, _ = bytes.Cut(key, []byte("?"))
			return keys[string(key)] // Only the first counts, so that a request makes only one guess.
		}
	}
	return false
}

// scrape returns the counts of a swarm. A torrent that is not allowed looks like one with no peers.
func (s *Server) scrape(h metainfo.Hash) announce.Counts {
	if !s.allows(h) {
		return announce.Counts{}
	}
	return announce.Counts(s.cfg.Store.Counts(index.Hash(h)))
}

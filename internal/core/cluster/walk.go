package cluster

import (
	"cmp"
	"net/netip"
	"slices"
)

const (
	// maxUnasked bounds the contacts that a walk has yet to ask.
	maxUnasked = 1024
	// A long walk speeds up. For each widenEvery peers that it has asked, it has one more
	// request in flight, up to maxWidth.
	widenEvery, maxWidth = 8, 64
	// lookupWidth gets a lookup past a slow peer, at little cost in requests.
	lookupWidth = 2
	// maxLookupRequests is several times what a lookup among a million peers takes.
	maxLookupRequests = 48
)

// A walk sends the same request to one peer after another, starting with those whose paths are
// closest to a target. If the target is our own path, it asks our bottom cluster, then the
// other half of the cluster above that, and so on upward. It asks no host twice.
type walk struct {
	rpc     *rpc
	request Packet
	target  Path
	width   int // It is how many requests the walk has in flight at first.
	// wants reports whether a contact is still worth asking. If it is false for one contact, it
	// must be false for all that are farther from the target.
	wants    func(Contact) bool
	onAnswer func(*answer)

	unasked  []Contact // The closest comes last.
	late     []Contact // They have not answered their first try.
	seen     map[host]bool
	asked    int
	inFlight int // It does not count the late requests.
	limit    int
	done     func() // It is nil unless the walk is running.
}

func (w *walk) add(contacts []Contact, namedBy netip.Addr) {
	if w.seen == nil {
		w.seen = map[host]bool{}
	}
	for _, c := range contacts {
		if len(w.unasked) == maxUnasked || !w.wants(c) || w.seen[hostOf(c.Addr)] || !w.rpc.env.mayContact(c.Addr, namedBy) {
			continue
		}
		w.seen[hostOf(c.Addr)] = true
		at, _ := slices.BinarySearchFunc(w.unasked, c, func(a, b Contact) int { return cmp.Compare(b.Path^w.target, a.Path^w.target) })
		w.unasked = slices.Insert(w.unasked, at, c)
	}
}

// addNamed adds the contacts that an answer names.
func (w *walk) addNamed(a *answer) { w.add(a.reply.Contacts, a.addr.Addr()) }

// addTable adds the peers of one of our tables.
func (w *walk) addTable(t *table) {
	contacts := make([]Contact, len(t.peers))
	for i := range t.peers {
		contacts[i] = t.contact(&t.peers[i])
	}
	w.add(contacts, netip.Addr{})
}

// run calls done once the walk has asked limit peers since it was made, or wants no more. It
// may then be run again with a higher limit.
func (w *walk) run(limit int, done func()) {
	w.limit, w.done = limit, done
	w.advance()
}

func (w *walk) advance() {
	if w.done == nil {
		return
	}
	for w.inFlight < min(w.width+w.asked/widenEvery, maxWidth) && w.asked < w.limit && len(w.unasked) > 0 {
		c := w.unasked[len(w.unasked)-1]
		if !w.wants(c) {
			break
		}
		w.unasked = w.unasked[:len(w.unasked)-1]
		w.ask(c)
	}
	if w.inFlight == 0 && !slices.ContainsFunc(w.late, w.wants) {
		done := w.done
		w.done = nil
		done()
	}
}

func (w *walk) ask(c Contact) {
	w.asked++
	w.inFlight++
	q := &query{Packet: w.request}
	q.To = c.Addr
	q.onLate = func() {
		w.inFlight--
		w.late = append(w.late, c)
		w.advance()
	}
	q.onDone = func(a *answer) {
		if i := slices.Index(w.late, c); i >= 0 {
			w.late = slices.Delete(w.late, i, i+1)
		} else {
			w.inFlight--
		}
		if a != nil && w.done != nil {
			w.onAnswer(a)
		}
		w.advance()
	}
	w.rpc.ask(q)
}

// findKeepers walks to the keepers of a request's element, which are the peers whose paths in
// the tree of trends are closest to that element. It starts from our table of that tree.
func findKeepers(r *rpc, trends *table, request Packet, onAnswer func(*answer), done func(keepers shortlist)) {
	keepers := shortlist{target: request.Element.path(), size: maxKeepers}
	w := &walk{rpc: r, request: request, target: keepers.target, width: lookupWidth}
	w.wants = func(c Contact) bool { return keepers.admits(c.Path) }
	w.onAnswer = func(a *answer) {
		keepers.offer(Contact{a.addr, a.Paths[Trends]})
		onAnswer(a)
		w.addNamed(a)
	}
	w.addTable(trends)
	w.run(maxLookupRequests, func() { done(keepers) })
}

package cluster

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// tryTimeout is how long we wait for a reply to each of a request's two tries.
	tryTimeout = time.Second
	// maxVerifications bounds the pings that strangers can make us wait for.
	maxVerifications = 32
)

// A query is a request that awaits its reply.
type query struct {
	Packet
	// Each try has its own nonce. Otherwise a peer could seem near by holding back its reply to
	// the first try until just after the second was sent.
	tries []try
	due   time.Duration
	// onLate, which may be nil, is called when the second try is sent.
	onLate func()
	// onDone is called with the answer, or with nil if none comes. It is nil only for a
	// verification, which gets one try.
	onDone func(*answer)
}

func (q *query) isVerification() bool { return q.onDone == nil }

type try struct {
	nonce uint64
	sent  time.Duration
}

// An answer is a reply with the peer that sent it. It is valid only during the callback that gets it.
type answer struct {
	peer
	reply *Message
}

func ignoreAnswer(*answer) {}

// rpc sends requests, retries them, and hands each answer to whoever sent the request.
type rpc struct {
	env  *env
	self func() Sender
	// onAnswered and onSilent are told of every peer that answers, and of every peer that
	// misses both tries. They are called before the query's own onDone.
	onAnswered func(*peer)
	onSilent   func(netip.AddrPort)

	queries []*query
}

func (r *rpc) ask(q *query) {
	r.queries = append(r.queries, q)
	r.sendTry(q)
}

func (r *rpc) sendTry(q *query) {
	q.Nonce, q.From, q.due = r.env.rng.Uint64(), r.self(), r.env.now+tryTimeout
	if q.isVerification() { // If it came from a member, two peers could verify each other for ever.
		q.From.Member = false
	}
	q.tries = append(q.tries, try{q.Nonce, r.env.now})
	r.env.Out.Packets = append(r.env.Out.Packets, q.Packet)
}

func (r *rpc) ping(addr netip.AddrPort, onDone func(*answer)) {
	r.ask(&query{Packet: Packet{To: addr}, onDone: onDone})
}

// verify pings an address that may be forged. Only its answer can put it in a table.
func (r *rpc) verify(addr netip.AddrPort) {
	verifications, host := 0, hostOf(addr)
	for _, q := range r.queries {
		if !q.isVerification() {
			continue
		}
		verifications++
		if verifications == maxVerifications || hostOf(q.To) == host {
			return
		}
	}
	r.ping(addr, nil)
}

// receiveReply takes a reply. One that matches no query's nonce, address and method changes nothing.
func (r *rpc) receiveReply(from netip.AddrPort, hops int, m *Message) {
	for i, q := range r.queries {
		at := slices.IndexFunc(q.tries, func(t try) bool { return t.nonce == m.Nonce })
		if at < 0 || q.To != from || q.Method != m.Method {
			continue
		}
		r.queries = slices.Delete(r.queries, i, i+1)
		var a *answer
		if now := r.env.now; m.From.Rank != r.env.Rank { // A reply with our own rank is from ourselves.
			a = &answer{peer{from, hostOf(from), m.From, r.env.measure(now-q.tries[at].sent, hops), now}, m}
			r.onAnswered(&a.peer)
		}
		if !q.isVerification() {
			q.onDone(a)
		}
		return
	}
}

// expire sends the second tries that are due, and gives up on the queries that have had both.
func (r *rpc) expire() {
	for {
		i := slices.IndexFunc(r.queries, func(q *query) bool { return q.due <= r.env.now })
		if i < 0 {
			return
		}
		q := r.queries[i]
		if !q.isVerification() && len(q.tries) == 1 {
			r.sendTry(q)
			if q.onLate != nil {
				q.onLate()
			}
			continue
		}
		r.queries = slices.Delete(r.queries, i, i+1)
		if !q.isVerification() {
			r.onSilent(q.To)
			q.onDone(nil)
		}
	}
}

func (r *rpc) nextDue() time.Duration {
	due := never
	for _, q := range r.queries {
		due = min(due, q.due)
	}
	return due
}

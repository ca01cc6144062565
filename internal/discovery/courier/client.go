package courier

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"hither/internal/wire/cachemsg"
)

// hopTimeout is how long we wait for the answer of a host that we write to directly.
const hopTimeout = 2 * time.Second

var errNoAnswer = errors.New("it does not answer")

// A client sends letters, matches them with their answers, and keeps the cards of the hosts
// that it has written to. It is safe for concurrent use.
type client struct {
	transport Transport

	mu       sync.Mutex
	pending  map[uint64]pendingCall // The key is the letter's ID.
	contacts contacts
}

// A pendingCall is a letter of ours that has not been answered yet.
type pendingCall struct {
	to     netip.AddrPort
	want   cachemsg.Kind
	answer chan cachemsg.Letter
}

func newClient(transport Transport) *client {
	return &client{transport: transport, pending: map[uint64]pendingCall{}, contacts: contacts{}}
}

func (c *client) send(to netip.AddrPort, l cachemsg.Letter) { c.transport.Send(to, l.Encode()) }

// call sends a letter once, and waits for an answer of the wanted kind.
func (c *client) call(ctx context.Context, to netip.AddrPort, l cachemsg.Letter, want cachemsg.Kind, timeout time.Duration) (cachemsg.Letter, error) {
	answer := make(chan cachemsg.Letter, 1)
	l.ID = rand.Uint64()
	c.mu.Lock()
	c.pending[l.ID] = pendingCall{to, want, answer}
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.pending, l.ID)
	}()
	c.send(to, l)
	select {
	case got := <-answer:
		return got, nil
	case <-time.After(timeout):
		return cachemsg.Letter{}, errNoAnswer
	case <-ctx.Done():
		return cachemsg.Letter{}, ctx.Err()
	}
}

// handleAnswer passes an answer to the call that waits for it. It ignores an answer from any
// address but the one that was called.
func (c *client) handleAnswer(from netip.AddrPort, l *cachemsg.Letter) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if call := c.pending[l.ID]; call.to == from && call.want == l.Kind {
		call.answer <- *l
		delete(c.pending, l.ID)
	}
}

// withContacts calls f with the table of contacts locked.
func (c *client) withContacts(f func(contacts)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f(c.contacts)
}

// cardOf returns a host's card. It sends a Hello only if the result of the last one has expired.
func (c *client) cardOf(ctx context.Context, addr netip.AddrPort) (card, error) {
	var known contact
	c.withContacts(func(table contacts) { known = table[addr] })
	if !time.Now().After(known.expires) {
		if known.silent() {
			return card{}, errNoAnswer
		}
		return known.card, nil
	}

	got, err := c.call(ctx, addr, cachemsg.Letter{Kind: cachemsg.Hello}, cachemsg.Card, hopTimeout)
	if ctx.Err() != nil {
		return card{}, ctx.Err()
	}
	if err != nil {
		c.withContacts(func(table contacts) { table.timedOut(time.Now(), addr, known.backoff) })
		return card{}, err
	}
	theirs := card{got.Cookie, got.Key, got.Relays}
	c.withContacts(func(table contacts) { table.answered(time.Now(), addr, theirs) })
	return theirs, nil
}

// expireCard makes the next cardOf ask the host again.
func (c *client) expireCard(addr netip.AddrPort) {
	c.withContacts(func(table contacts) { table.expire(addr) })
}

package courier

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"time"

	"hither/internal/wire/letter"
)

// This file pairs letters with their answers, and remembers cards.

const (
	// timeout is for one hop there and back.
	timeout = 2 * time.Second
	// A host that gives no card, such as a stock tracker, is left in peace for firstPeace,
	// and then for four times as long each time.
	firstPeace, lastPeace = 2 * time.Second, time.Hour
	maxContacts           = 1024
)

var errSilent = errors.New("it does not answer")

// A call is a letter of ours that awaits its answer.
type call struct {
	to     netip.AddrPort
	kind   letter.Kind
	answer chan letter.Letter
}

// A card is what a Card says.
type card struct {
	cookie letter.Cookie
	key    letter.Key
	relays bool
}

// A contact is what we know of a host that we have greeted.
type contact struct {
	card
	until    time.Time     // when to greet it again
	peace    time.Duration // 0 if it answered
	failedAt time.Time     // when a report last got lost with it for the relay
}

func (c *Courier) call(ctx context.Context, to netip.AddrPort, l letter.Letter, want letter.Kind, within time.Duration) (letter.Letter, error) {
	answer := make(chan letter.Letter, 1)
	c.mu.Lock()
	l.ID = c.rng.Uint64()
	c.calls[l.ID] = call{to, want, answer}
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.calls, l.ID)
	}()
	c.send(to, l)
	select {
	case got := <-answer:
		return got, nil
	case <-time.After(within):
		return letter.Letter{}, errSilent
	case <-ctx.Done():
		return letter.Letter{}, ctx.Err()
	}
}

// settle takes an answer. One from another address changes nothing.
func (c *Courier) settle(from netip.AddrPort, l *letter.Letter) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if waiting := c.calls[l.ID]; waiting.to == from && waiting.kind == l.Kind {
		waiting.answer <- *l
		delete(c.calls, l.ID)
	}
}

func (c *Courier) contact(addr netip.AddrPort) contact {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.contacts[addr]
}

// note changes a contact. A full book loses the silent, or failing that everyone.
func (c *Courier) note(addr netip.AddrPort, change func(*contact)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	known, ok := c.contacts[addr]
	if !ok && len(c.contacts) >= maxContacts {
		maps.DeleteFunc(c.contacts, func(_ netip.AddrPort, other contact) bool { return other.peace > 0 })
		if len(c.contacts) > maxContacts/2 {
			clear(c.contacts)
		}
	}
	change(&known)
	c.contacts[addr] = known
}

// greet returns a host's card, and asks for it unless it has lately.
func (c *Courier) greet(ctx context.Context, addr netip.AddrPort) (card, error) {
	known := c.contact(addr)
	if time.Now().After(known.until) {
		got, err := c.call(ctx, addr, letter.Letter{Kind: letter.Hello}, letter.Card, timeout)
		if ctx.Err() != nil {
			return card{}, ctx.Err()
		}
		if err != nil {
			known.peace = min(max(4*known.peace, firstPeace), lastPeace)
			known.until = time.Now().Add(known.peace)
		} else {
			known.card, known.peace, known.until = card{got.Cookie, got.Key, got.Relays}, 0, time.Now().Add(letter.CookieLife/2)
		}
		c.note(addr, func(k *contact) { k.card, k.peace, k.until = known.card, known.peace, known.until })
	}
	if known.peace > 0 {
		return card{}, errSilent
	}
	return known.card, nil
}

// doubt has a host greeted again, since it may have restarted with other secrets.
func (c *Courier) doubt(addr netip.AddrPort) {
	c.note(addr, func(k *contact) {
		if k.peace == 0 {
			k.until = time.Time{}
		}
	})
}

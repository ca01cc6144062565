package meeting

import (
	"slices"
	"time"
)

const (
	// maxInFlight paces the updates of a store that has thousands of keys. Their acknowledgements fit any socket's buffer.
	maxInFlight = 64
	// An Update is sent up to updateTries times, with pauses that double from firstUpdatePause. That
	// takes about a minute, by when a dead registrar has left the roster.
	updateTries      = 8
	firstUpdatePause = 250 * time.Millisecond
)

// A backlog is what one registrar has yet to be told. At most one Update is on its way there,
// so keys that come meanwhile are batched.
type backlog struct {
	to    Member
	order []Key        // It may have keys that have left held.
	held  map[Key]bool // A key that is gone has the value false.

	sent  Message
	tries int
	due   time.Duration
}

// updates tells registrars which keys we hold, and retries until they acknowledge it.
type updates struct {
	backlogs          map[ID]*backlog
	waiting, inFlight []*backlog // Each backlog is in one of them.
}

func (u *updates) add(to Member, key Key, held bool) {
	b := u.backlogs[to.ID]
	if b == nil {
		b = &backlog{held: map[Key]bool{}}
		u.backlogs[to.ID] = b
		u.waiting = append(u.waiting, b)
	}
	if _, queued := b.held[key]; !queued {
		b.order = append(b.order, key)
	}
	b.to, b.held[key] = to, held
}

// cancelGone takes back the word that a key is gone, wherever it has not been sent yet.
func (u *updates) cancelGone(key Key, at registrars) {
	for _, to := range at {
		if to == nil {
			continue
		}
		if b := u.backlogs[to.ID]; b != nil && !b.held[key] {
			delete(b.held, key)
		}
	}
}

// flush sends as many updates as may be on their way.
func (u *updates) flush(now time.Duration, self Member, out *outbox) {
	for len(u.waiting) > 0 && len(u.inFlight) < maxInFlight {
		b := u.waiting[0]
		u.waiting = u.waiting[1:]
		if len(b.held) == 0 {
			delete(u.backlogs, b.to.ID)
			continue
		}
		b.sent, b.tries = Message{Kind: Update, Seq: out.nextSeq(), From: self}, 0
		b.fill()
		b.send(now, out)
		u.inFlight = append(u.inFlight, b)
	}
}

// fill moves the oldest keys into the message.
func (b *backlog) fill() {
	for len(b.order) > 0 && len(b.sent.Held)+len(b.sent.Gone) < MaxUpdate {
		key := b.order[0]
		held, queued := b.held[key]
		switch {
		case held:
			b.sent.Held = append(b.sent.Held, key)
		case queued:
			b.sent.Gone = append(b.sent.Gone, key)
		}
		b.order = b.order[1:]
		delete(b.held, key)
	}
}

func (b *backlog) send(now time.Duration, out *outbox) {
	out.send(b.to, b.sent)
	b.due = now + firstUpdatePause<<b.tries
	b.tries++
}

func (u *updates) acknowledged(seq uint64) {
	if i := slices.IndexFunc(u.inFlight, func(b *backlog) bool { return b.sent.Seq == seq }); i >= 0 {
		u.waiting = append(u.waiting, u.inFlight[i])
		u.inFlight = slices.Delete(u.inFlight, i, i+1)
	}
}

// drop gives up on a registrar.
func (u *updates) drop(id ID) {
	b := u.backlogs[id]
	if b == nil {
		return
	}
	delete(u.backlogs, id)
	is := func(other *backlog) bool { return other == b }
	u.waiting, u.inFlight = slices.DeleteFunc(u.waiting, is), slices.DeleteFunc(u.inFlight, is)
}

func (u *updates) tick(now time.Duration, out *outbox) {
	for _, b := range slices.Clone(u.inFlight) {
		switch {
		case now < b.due:
		case b.tries == updateTries:
			u.drop(b.to.ID)
		default:
			b.send(now, out)
		}
	}
}

func (u *updates) due() time.Duration {
	due := Never
	for _, b := range u.inFlight {
		due = min(due, b.due)
	}
	return due
}

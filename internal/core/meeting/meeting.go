// Package meeting decides how the members of a fleet that pull or hold the same content find each other.
//
// The content's key hashes to three members of the puller's site, and to three of the whole fleet.
// These are its registrars. A puller registers with them, and each answers with those who have
// registered before. Once two of the three have answered at each level, the search has settled:
// any two majorities share a registrar, so of two pullers at least one has learnt of the other.
//
// A small crowd is listed in full. Of a large one, a site's registrars list the site's gates, which
// package gates describes, with some holders and some others. Only the gates go on to the fleet's
// registrars, which list the gates and holders of the other sites.
//
// A [Meeting] is one member's part in this, both as a puller and as a registrar. Its driver tells it
// who is alive, calls [Meeting.Tick] when [Meeting.Due] says, and carries out [Meeting.Actions] after each call.
package meeting

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// Never is later than any time.
const Never = time.Duration(math.MaxInt64)

const (
	// renewHoldsAfter is how often a holder renews its entries. They seldom need it, since updates
	// are acknowledged, and follow the registrars when those change.
	renewHoldsAfter = 30 * time.Minute
	// gatherChanges lets one pass over all keys serve a burst of changes to the roster.
	gatherChanges = 200 * time.Millisecond
	sweepEvery    = time.Minute
)

// An outbox collects what one call gives rise to.
type outbox struct {
	self    ID
	seq     uint64
	actions []Action
	local   []Message // These are to ourselves.
}

func (o *outbox) nextSeq() uint64 {
	o.seq++
	return o.seq
}

func (o *outbox) send(to Member, m Message) {
	if to.ID == o.self {
		o.local = append(o.local, m)
		return
	}
	o.actions = append(o.actions, Send{To: to.Addr, Message: m})
}

// A Meeting is one member's searches, holds and directory. Times are durations since any fixed moment.
type Meeting struct {
	roster    roster
	directory directory
	updates   updates
	out       outbox
	searches  []*search
	holds     map[Key]registrars // Each has the registrars that were told.

	followAt, renewAt, sweepAt time.Duration
}

// New returns the Meeting of a member that knows no other yet.
func New(now time.Duration, self Member, rng *rand.Rand) *Meeting {
	m := &Meeting{
		directory: newDirectory(rng), updates: updates{backlogs: map[ID]*backlog{}}, out: outbox{self: self.ID}, holds: map[Key]registrars{},
		followAt: Never, sweepAt: now + sweepEvery,
		// Members that start together should not renew together.
		renewAt: now + renewHoldsAfter - time.Duration(rng.Int64N(int64(renewHoldsAfter/2))),
	}
	m.roster.setSelf(&self)
	return m
}

// Actions returns what the calls since the last one have asked for, in order.
func (m *Meeting) Actions() []Action {
	actions := m.out.actions
	m.out.actions = nil
	return actions
}

// Nearest returns at most n other members, the nearest first.
func (m *Meeting) Nearest(n int) []Member { return m.roster.nearest(n) }

// First returns the first member of the fleet that a key hashes to, which may be this one.
func (m *Meeting) First(key Key) Member { return *m.roster.all.after(key)[0] }

// Move changes this member's address or place. Its ID must stay the same.
func (m *Meeting) Move(now time.Duration, self Member) {
	m.roster.setSelf(&self)
	m.directory.revive(self)
	m.renewAt = now
	for _, s := range m.searches {
		s.nextRound = now
	}
	m.Tick(now)
}

// Add records that another member is alive, or has moved. The Meeting keeps the pointer and never
// writes through it, so many may share one. It is cheapest to add members in the order of their IDs.
func (m *Meeting) Add(now time.Duration, member *Member) {
	if member.ID == m.roster.self.ID {
		return
	}
	m.roster.put(member)
	m.directory.revive(*member)
	m.followAt = min(m.followAt, now+gatherChanges)
}

// Remove records that another member is dead. It is listed no more.
func (m *Meeting) Remove(now time.Duration, id ID) {
	if id == m.roster.self.ID {
		return
	}
	m.roster.remove(id)
	m.directory.hide(now, id)
	m.updates.drop(id)
	m.followAt = min(m.followAt, now+gatherChanges)
}

// Seek registers this member as a puller of a key, and looks for the others until [Meeting.EndSearch].
// If the key is sought already, the search starts over.
func (m *Meeting) Seek(now time.Duration, key Key) {
	m.searches = slices.DeleteFunc(m.searches, func(s *search) bool { return s.key == key })
	_, held := m.holds[key]
	s := &search{key: key, holder: held, reported: map[ID]struct{}{}, settleBy: now + SettleWithin}
	m.searches = append(m.searches, s)
	s.startRound(now, &m.roster, &m.out)
	m.updates.cancelGone(key, s.registrars)
	m.finish(now)
}

// AskForMore has a search ask again soon, and report all whom it then hears of.
func (m *Meeting) AskForMore(now time.Duration, key Key) {
	if s := m.search(key); s != nil {
		s.askForMore(now)
		s.tick(now, &m.roster, &m.out)
		m.finish(now)
	}
}

// EndSearch ends a search. Unless the key is held, this member is listed for it no more.
func (m *Meeting) EndSearch(now time.Duration, key Key) {
	s := m.search(key)
	if s == nil {
		return
	}
	m.searches = slices.DeleteFunc(m.searches, func(other *search) bool { return other == s })
	if !s.holder {
		for _, q := range s.questions {
			m.tell(q.to, key, false)
		}
	}
	m.finish(now)
}

// Hold lists this member as a holder of a key, until [Meeting.Release].
func (m *Meeting) Hold(now time.Duration, key Key) {
	if s := m.search(key); s != nil {
		s.holder = true
	}
	m.followHold(key, false)
	m.finish(now)
}

// Release undoes [Meeting.Hold].
func (m *Meeting) Release(now time.Duration, key Key) {
	told, held := m.holds[key]
	if !held {
		return
	}
	delete(m.holds, key)
	for _, to := range told {
		m.tell(to, key, false)
	}
	if s := m.search(key); s != nil {
		s.holder = false
		s.startRound(now, &m.roster, &m.out)
		m.updates.cancelGone(key, s.registrars)
	}
	m.finish(now)
}

// Receive handles a message from another member.
func (m *Meeting) Receive(now time.Duration, message Message) {
	m.handle(now, message)
	m.finish(now)
}

// Due returns when Tick must next be called. Any other call may change it.
func (m *Meeting) Due() time.Duration {
	due := min(m.followAt, m.renewAt, m.sweepAt, m.updates.due())
	for _, s := range m.searches {
		due = min(due, s.due())
	}
	return due
}

// Tick does what is due.
func (m *Meeting) Tick(now time.Duration) {
	if now >= min(m.followAt, m.renewAt) {
		m.followRoster(now)
	}
	if now >= m.sweepAt {
		m.sweepAt = now + sweepEvery
		m.directory.sweep(now)
	}
	for _, s := range m.searches {
		s.tick(now, &m.roster, &m.out)
	}
	m.updates.tick(now, &m.out)
	m.finish(now)
}

func (m *Meeting) search(key Key) *search {
	if i := slices.IndexFunc(m.searches, func(s *search) bool { return s.key == key }); i >= 0 {
		return m.searches[i]
	}
	return nil
}

// followRoster registers every search and hold with those of its registrars that are new, or with all if a renewal is due.
func (m *Meeting) followRoster(now time.Duration) {
	renew := now >= m.renewAt
	if renew {
		m.renewAt = now + renewHoldsAfter
	}
	m.followAt = Never
	var due []Key // A change of one member moves few of a large store's keys, and only those are sorted.
	for key, told := range m.holds {
		if renew || told != m.roster.registrarsOf(key) {
			due = append(due, key)
		}
	}
	slices.SortFunc(due, func(a, b Key) int { return bytes.Compare(a[:], b[:]) })
	for _, key := range due {
		m.followHold(key, renew)
	}
	for _, s := range m.searches {
		s.ask(now, &m.roster, &m.out)
	}
}

func (m *Meeting) followHold(key Key, renew bool) {
	told, current := m.holds[key], m.roster.registrarsOf(key)
	m.holds[key] = current
	for _, to := range told {
		if to != nil && current.levelsOf(to.ID) == 0 {
			m.tell(to, key, false)
		}
	}
	for _, to := range current {
		if renew || !slices.Contains(told[:], to) {
			m.tell(to, key, true)
		}
	}
}

// tell queues an update for a registrar, if there is one and it is alive.
func (m *Meeting) tell(to *Member, key Key, held bool) {
	if to != nil && m.roster.has(to.ID) {
		m.updates.add(*to, key, held)
	}
}

func (m *Meeting) handle(now time.Duration, in Message) {
	switch in.Kind {
	case Ask:
		m.directory.register(now, in.Key, in.From, in.Seq, in.Holder)
		members, proceed := m.directory.answer(now, in.Key, in.From, in.Levels)
		m.out.send(in.From, Message{Kind: Answer, Seq: in.Seq, Key: in.Key, Members: members, Proceed: proceed})
	case Answer:
		if s := m.search(in.Key); s != nil {
			s.receive(now, in, &m.roster, &m.out)
		}
	case Update:
		for _, key := range in.Held {
			m.introduceHolder(now, key, in.From)
			m.directory.register(now, key, in.From, in.Seq, true)
		}
		for _, key := range in.Gone {
			m.directory.withdraw(key, in.From.ID, in.Seq)
		}
		m.out.send(in.From, Message{Kind: Ack, Seq: in.Seq})
	case Ack:
		m.updates.acknowledged(in.Seq)
	}
}

// introduceHolder tells the pullers of a key of a holder that registers after they have asked, as
// one does that has restarted or has just heard of us. It adds to the answer that each has had.
func (m *Meeting) introduceHolder(now time.Duration, key Key, holder Member) {
	for _, puller := range m.directory.unawareOf(now, key, holder) {
		m.out.send(puller.Member, Message{Kind: Answer, Seq: puller.seq, Key: key, Members: []Member{holder}})
	}
}

// finish sends the updates that may go, and handles the messages to ourselves.
func (m *Meeting) finish(now time.Duration) {
	for {
		m.updates.flush(now, *m.roster.self, &m.out)
		if len(m.out.local) == 0 {
			return
		}
		next := m.out.local[0]
		m.out.local = m.out.local[1:]
		m.handle(now, next)
	}
}

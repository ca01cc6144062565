package meeting

import (
	"math/bits"
	"slices"
	"time"

	"hither/internal/core/swarm/gates"
)

const (
	// SettleWithin is the longest that a search waits for registrars, which may be dead.
	SettleWithin = 300 * time.Millisecond
	// An Ask is sent up to askTries times. The pauses double from firstAskPause, so three
	// tries fall within SettleWithin, and the last outlasts a busy host's stall.
	askTries      = 7
	firstAskPause = 60 * time.Millisecond
	// askAgainAfter is how often a puller renews its entries.
	askAgainAfter = 30 * time.Second
	// minRound is the shortest time between two rounds of asking, however often more is asked for.
	minRound = time.Second
	// maxReported bounds the memory of who has been reported. Forgetting only causes repeats.
	maxReported = 1024
)

// A question is an Ask to one registrar.
type question struct {
	to       *Member
	message  Message
	tries    int
	due      time.Duration
	parts    uint64 // It has a bit for each part of the answer that has come.
	answered bool
}

// A search looks for the other members that pull or hold one key. It asks in rounds.
type search struct {
	key        Key
	holder     bool
	levels     Levels // These are the levels that this round asks at.
	registrars registrars
	questions  []*question
	reported   map[ID]struct{}

	settled            bool
	settleBy           time.Duration
	roundAt, nextRound time.Duration
}

// startRound asks all registrars afresh.
func (s *search) startRound(now time.Duration, r *roster, out *outbox) {
	s.roundAt, s.nextRound, s.questions = now, now+askAgainAfter, nil
	s.levels = SiteLevel
	if len(r.site) <= gates.MeshLimit || len(r.all) <= listAll {
		s.levels |= FleetLevel
	}
	s.ask(now, r, out)
}

// ask sends an Ask to each registrar that has not had one in this round.
func (s *search) ask(now time.Duration, r *roster, out *outbox) {
	s.registrars = r.registrarsOf(s.key)
	s.questions = slices.DeleteFunc(s.questions, func(q *question) bool { return !slices.Contains(s.registrars[:], q.to) })
	for _, to := range s.registrars {
		if to == nil {
			continue
		}
		levels := s.registrars.levelsOf(to.ID) & s.levels
		asked := func(q *question) bool { return q.to == to && q.message.Levels&levels == levels }
		if levels == 0 || slices.ContainsFunc(s.questions, asked) {
			continue
		}
		q := &question{to: to, message: Message{Kind: Ask, Seq: out.nextSeq(), From: *r.self, Key: s.key, Levels: levels, Holder: s.holder}}
		s.questions = append(s.questions, q)
		q.send(now, out)
	}
}

func (q *question) send(now time.Duration, out *outbox) {
	out.send(*q.to, q.message)
	q.due = now + firstAskPause<<q.tries
	q.tries++
	if q.tries == askTries {
		q.due = Never
	}
}

func (s *search) receive(now time.Duration, answer Message, r *roster, out *outbox) {
	i := slices.IndexFunc(s.questions, func(q *question) bool { return q.message.Seq == answer.Seq })
	if i < 0 {
		return
	}
	q := s.questions[i]
	q.parts |= 1 << answer.Part
	if bits.OnesCount64(q.parts) > int(answer.LastPart) {
		q.answered, q.due = true, Never
	}
	if answer.Proceed {
		s.proceed(now, r, out)
	}
	s.report(answer.Members, s.hasMajority(SiteLevel) && s.hasMajority(FleetLevel), out)
}

// proceed extends this round to the fleet's level.
func (s *search) proceed(now time.Duration, r *roster, out *outbox) {
	if s.levels&FleetLevel == 0 {
		s.levels |= FleetLevel
		s.ask(now, r, out)
	}
}

// hasMajority reports whether most registrars of a level have answered, or the level is not asked.
func (s *search) hasMajority(level Levels) bool {
	asked, answered := map[ID]bool{}, map[ID]bool{}
	for _, q := range s.questions {
		if q.message.Levels&level == 0 {
			continue
		}
		asked[q.to.ID] = true
		if q.answered {
			answered[q.to.ID] = true
		}
	}
	return len(asked) == 0 || 2*len(answered) > len(asked)
}

// report passes on those members that are new, and that the search has settled.
func (s *search) report(members []Member, settled bool, out *outbox) {
	if len(s.reported) > maxReported {
		clear(s.reported)
	}
	var fresh []Member
	for _, m := range members {
		if _, known := s.reported[m.ID]; !known {
			s.reported[m.ID] = struct{}{}
			fresh = append(fresh, m)
		}
	}
	if len(fresh) > 0 || settled && !s.settled {
		s.settled = s.settled || settled
		out.actions = append(out.actions, Found{Key: s.key, Members: fresh, Settled: s.settled})
	}
}

// askForMore brings the next round forward, and has it report everyone again.
func (s *search) askForMore(now time.Duration) {
	clear(s.reported)
	s.nextRound = min(s.nextRound, max(now, s.roundAt+minRound))
}

func (s *search) tick(now time.Duration, r *roster, out *outbox) {
	if now >= s.nextRound {
		s.startRound(now, r, out)
	}
	for _, q := range s.questions {
		if now >= q.due {
			q.send(now, out)
		}
	}
	if !s.settled && now >= s.settleBy {
		if !slices.ContainsFunc(s.questions, func(q *question) bool { return q.answered }) {
			s.proceed(now, r, out)
		}
		s.report(nil, true, out)
	}
}

func (s *search) due() time.Duration {
	due := s.nextRound
	if !s.settled {
		due = min(due, s.settleBy)
	}
	for _, q := range s.questions {
		due = min(due, q.due)
	}
	return due
}

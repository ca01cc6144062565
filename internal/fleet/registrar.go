package fleet

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"hither/internal/core/meeting"
	"hither/internal/wire/fleetmsg"
)

// joinWait is how long after a host's start its searches may wait for it to join. Before it has, they
// would find nobody, and settle at once. It is short because the join addresses may all be dead.
const joinWait = time.Second

// A registrar drives the core's Meeting. It gives it the time, sends its datagrams, and takes its findings to the searches.
type registrar struct {
	send  func([]byte, netip.AddrPort)
	epoch time.Time
	timer *time.Timer

	mu       sync.Mutex
	meeting  *meeting.Meeting
	searches map[meeting.Key][]*Search
	joining  bool // Searches wait until endJoining is called.
	stopped  bool // Nothing may be sent any more.
}

func newRegistrar(self Member, joining bool, send func([]byte, netip.AddrPort)) *registrar {
	m := meeting.New(0, self, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())))
	return &registrar{send: send, epoch: time.Now(), timer: time.NewTimer(m.Due()), meeting: m, joining: joining, searches: map[meeting.Key][]*Search{}}
}

func (r *registrar) run(ctx context.Context) {
	giveUp := time.After(joinWait)
	for {
		select {
		case <-giveUp:
			r.endJoining()
		case <-r.timer.C:
			r.step(r.meeting.Tick)
		case <-ctx.Done():
			r.step(func(time.Duration) { r.stopped = true })
			return
		}
	}
}

// step makes one call of the Meeting under the lock, and carries out what follows from it.
func (r *registrar) step(call func(now time.Duration)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Since(r.epoch)
	call(now)
	for _, action := range r.meeting.Actions() {
		switch a := action.(type) {
		case meeting.Send:
			if r.stopped {
				continue
			}
			for _, datagram := range fleetmsg.Datagrams(a.Message) {
				r.send(datagram, a.To)
			}
		case meeting.Found:
			for _, s := range r.searches[a.Key] {
				s.enqueue(a)
			}
		}
	}
	r.timer.Reset(r.meeting.Due() - now)
}

func (r *registrar) receive(m meeting.Message) {
	r.step(func(now time.Duration) { r.meeting.Receive(now, m) })
}

func (r *registrar) move(self Member) { r.step(func(now time.Duration) { r.meeting.Move(now, self) }) }
func (r *registrar) add(m Member)     { r.step(func(now time.Duration) { r.meeting.Add(now, &m) }) }
func (r *registrar) remove(id ID)     { r.step(func(now time.Duration) { r.meeting.Remove(now, id) }) }

func (r *registrar) hold(key meeting.Key) {
	r.step(func(now time.Duration) { r.meeting.Hold(now, key) })
}

func (r *registrar) release(key meeting.Key) {
	r.step(func(now time.Duration) { r.meeting.Release(now, key) })
}

func (r *registrar) nearest(n int) []Member {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.meeting.Nearest(n)
}

func (r *registrar) first(key meeting.Key) Member {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.meeting.First(key)
}

func (r *registrar) seek(key meeting.Key, found func([]Member, bool)) *Search {
	s := &Search{registrar: r, key: key, found: found}
	r.step(func(now time.Duration) {
		r.searches[key] = append(r.searches[key], s)
		if !r.joining {
			r.meeting.Seek(now, key)
		}
	})
	return s
}

// endJoining starts the searches that have waited for the first list of members.
func (r *registrar) endJoining() {
	r.step(func(now time.Duration) {
		if r.joining {
			r.joining = false
			for key := range r.searches {
				r.meeting.Seek(now, key)
			}
		}
	})
}

func (r *registrar) end(s *Search) {
	r.step(func(now time.Duration) {
		r.searches[s.key] = slices.DeleteFunc(r.searches[s.key], func(other *Search) bool { return other == s })
		if len(r.searches[s.key]) == 0 {
			delete(r.searches, s.key)
			r.meeting.EndSearch(now, s.key)
		}
	})
}

// A Search looks for the members that pull or hold some content. It is safe for concurrent use.
type Search struct {
	registrar  *registrar
	key        meeting.Key
	found      func([]Member, bool)
	delivering sync.WaitGroup

	mu      sync.Mutex
	members []Member // These wait to be reported.
	settled bool
	due     bool // There is something to report.
	busy    bool // A goroutine is reporting.
}

// AskForMore asks again soon, and reports all members that are then listed. It may be called often.
func (s *Search) AskForMore() {
	s.registrar.step(func(now time.Duration) { s.registrar.meeting.AskForMore(now, s.key) })
}

// Close ends the search. It waits for a call of found that is running, so that call must not wait for Close's caller.
func (s *Search) Close() {
	s.registrar.end(s)
	s.mu.Lock()
	s.due = false
	s.mu.Unlock()
	s.delivering.Wait()
}

func (s *Search) enqueue(f meeting.Found) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.members, s.settled, s.due = append(s.members, f.Members...), s.settled || f.Settled, true
	if !s.busy {
		s.busy = true
		s.delivering.Go(s.deliver)
	}
}

func (s *Search) deliver() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.due {
		members, settled := s.members, s.settled
		s.members, s.due = nil, false
		s.mu.Unlock()
		s.found(members, settled)
		s.mu.Lock()
	}
	s.busy = false
}

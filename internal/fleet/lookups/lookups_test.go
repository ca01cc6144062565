package lookups

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/core/meeting"
)

// A pipeFleet connects its members by pipes.
type pipeFleet struct {
	members []*Lookups
	silent  bool // No coordinator reads its streams.

	mu    sync.Mutex
	calls map[*Lookups]int
}

func newFleet(size int) *pipeFleet {
	f := &pipeFleet{calls: map[*Lookups]int{}}
	for i := range size {
		f.members = append(f.members, New(meeting.ID{18: byte(i >> 8), 19: byte(i)}, f))
	}
	return f
}

func (f *pipeFleet) Size() int { return len(f.members) }

func (f *pipeFleet) Connect(_ context.Context, key meeting.Key) (net.Conn, error) {
	ours, theirs := net.Pipe()
	coordinator := f.members[(int(key[0])<<8|int(key[1]))%len(f.members)]
	f.mu.Lock()
	defer f.mu.Unlock()
	f.calls[coordinator]++
	if !f.silent {
		go coordinator.Serve(theirs)
	}
	return ours, nil
}

// askAll has every member ask at once, and returns how many got an error.
func (f *pipeFleet) askAll(t *testing.T, maxAge time.Duration, ask ask) (failures int32) {
	var failed atomic.Int32
	var askers sync.WaitGroup
	for _, m := range f.members {
		askers.Go(func() {
			if _, err := m.Share(t.Context(), "tag", maxAge, ask); err != nil {
				failed.Add(1)
			}
		})
	}
	askers.Wait()
	return failed.Load()
}

// counting returns a lookup that takes 50 ms, and lets first replace the outcome of the first call.
func counting(calls *atomic.Int32, first func() ([]byte, error)) ask {
	return func(context.Context) ([]byte, error) {
		n := calls.Add(1)
		time.Sleep(50 * time.Millisecond)
		if n == 1 && first != nil {
			return first()
		}
		return []byte("digest"), nil
	}
}

func TestNoAnswerIsOlderThanItsAskerAllows(t *testing.T) {
	for _, maxAge := range []time.Duration{0, 400 * time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			var calls atomic.Int32
			var askers sync.WaitGroup
			for _, m := range newFleet(100).members {
				askers.Go(func() {
					asked := time.Now()
					got, _ := m.Share(t.Context(), "tag", maxAge, func(context.Context) ([]byte, error) {
						calls.Add(1)
						defer time.Sleep(300 * time.Millisecond)
						return time.Now().MarshalBinary()
					})
					var began time.Time
					if err := began.UnmarshalBinary(got); err != nil || asked.Sub(began) > maxAge {
						t.Errorf("with maxAge %v an answer was %v old: %v", maxAge, asked.Sub(began), err)
					}
				})
				time.Sleep(10 * time.Millisecond)
			}
			askers.Wait()
			if calls.Load() > 5 {
				t.Errorf("a second's askers made %d calls", calls.Load())
			}
		})
	}
}

func TestAfterAFailureEachAsksForItself(t *testing.T) {
	for name, c := range map[string]struct {
		silent   bool
		first    func() ([]byte, error)
		failures int32
	}{
		"a dead coordinator": {silent: true},
		"an error":           {first: func() ([]byte, error) { return nil, errors.New("denied") }, failures: 1},
		"a long result":      {first: func() ([]byte, error) { return make([]byte, MaxResult+1), nil }},
		"a hung asker":       {first: func() ([]byte, error) { time.Sleep(time.Hour); return nil, nil }},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFleet(5)
			f.silent = c.silent
			var calls atomic.Int32
			if failures := f.askAll(t, time.Minute, counting(&calls, c.first)); failures != c.failures || calls.Load() != 5 {
				t.Errorf("%s: %d failures in %d calls", name, failures, calls.Load())
			}
		})
	}
}

func TestALargeFleetSharesThroughGroups(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(1000)
		var calls atomic.Int32
		if failures := f.askAll(t, time.Minute, counting(&calls, nil)); failures > 0 || calls.Load() != 1 {
			t.Errorf("%d failures in %d calls", failures, calls.Load())
		}
		for _, n := range f.calls {
			if n > 2*groupSize {
				t.Errorf("one coordinator had %d askers", n)
			}
		}
	})
}

func TestACoordinatorKeepsLittleAndNotForLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newFleet(1).members[0]
		held := func() (topics, bytes int) {
			synctest.Wait()
			m.coordinator.mu.Lock()
			defer m.coordinator.mu.Unlock()
			return len(m.coordinator.topics), m.coordinator.kept
		}
		for i := range 10 {
			_, _ = m.Share(t.Context(), fmt.Sprint(i), time.Hour, func(context.Context) ([]byte, error) { return make([]byte, MaxResult), nil })
		}
		if _, bytes := held(); bytes != maxKept {
			t.Errorf("it keeps %d bytes", bytes)
		}
		time.Sleep(maxKeep)
		if topics, bytes := held(); topics+bytes != 0 {
			t.Errorf("it still has %d keys and %d bytes", topics, bytes)
		}
	})
}

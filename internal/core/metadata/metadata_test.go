package metadata

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // This Read never fails.
	return b
}

func chunkOf(raw []byte, chunk int) []byte {
	return raw[chunk*ChunkSize : min(len(raw), (chunk+1)*ChunkSize)]
}

// TestAnUnreliablePeerIsEnough has one peer get the metadata late, misstate its size, and then
// answer in any order, twice, long after the timeout, with a refusal or not at all.
func TestAnUnreliablePeerIsEnough(t *testing.T) {
	type answer struct {
		at      time.Duration
		chunk   int
		refuses bool
	}
	all := randomBytes(40 * ChunkSize)
	for seed := range uint64(200) {
		rng := rand.New(rand.NewPCG(seed, 0))
		raw, hasAt := all[:1+rng.IntN(len(all))], time.Duration(rng.IntN(60))*time.Second
		c := new(Copy)
		c.Stated([]int{0, len(raw), 1 + rng.IntN(len(all))}[rng.IntN(3)])
		var answers []answer
		var whole []byte
		for now := time.Duration(0); whole == nil; now += 100 * time.Millisecond {
			if now > 10*time.Minute {
				t.Fatalf("seed %d: it has %d of %d bytes", seed, c.heldBytes, len(raw))
			}
			Plan(now, []Source{{Copy: c}})
			for _, chunk := range c.Requests() {
				if c.chunks[chunk] != nil {
					t.Fatalf("seed %d: chunk %d is asked for again", seed, chunk)
				}
				for range []int{0, 1, 1, 1, 1, 2}[rng.IntN(6)] {
					delay := []time.Duration{0, time.Second, time.Second, 2 * timeout}[rng.IntN(4)]
					answers = append(answers, answer{now + delay, chunk, now < hasAt || chunk*ChunkSize >= len(raw) || rng.IntN(5) == 0})
				}
			}
			rng.Shuffle(len(answers), func(i, j int) { answers[i], answers[j] = answers[j], answers[i] })
			answers = slices.DeleteFunc(answers, func(a answer) bool {
				var err error
				switch {
				case a.at > now || whole != nil:
					return false
				case a.refuses:
					c.Rejected(now, a.chunk)
				default:
					whole, err = c.Received(now, a.chunk, len(raw), chunkOf(raw, a.chunk))
				}
				if err != nil {
					t.Fatalf("seed %d: %v", seed, err)
				}
				return true
			})
		}
		if !bytes.Equal(whole, raw) {
			t.Fatalf("seed %d: the metadata is wrong", seed)
		}
	}
}

func TestAPeerThatLacksTheMetadataIsAskedSeldomUntilItStatesASize(t *testing.T) {
	c, requests, now := new(Copy), 0, time.Duration(0)
	for ; now < 80*time.Second; now += time.Second {
		Plan(now, []Source{{Copy: c}})
		for _, chunk := range c.Requests() {
			requests++
			c.Rejected(now, chunk)
		}
	}
	c.Stated(2 * ChunkSize)
	Plan(now, []Source{{Copy: c}})
	if next := c.Requests(); requests != 13 || !slices.Equal(next, []int{0, 1}) {
		t.Errorf("it was asked %d times, and then for %v", requests, next)
	}
}

func TestTheCheapestIsAskedFirstAndTheOthersWhenItIsSlow(t *testing.T) {
	sources := []Source{{Copy: &Copy{size: 1}, Cost: 2}, {Copy: &Copy{size: 1}, Cost: 1}, {Copy: new(Copy)}}
	for step, want := range []int{1, 0, 2} {
		Plan(time.Duration(step)*addSourceAfter, sources)
		for i, s := range sources {
			if asked := len(s.Requests()) > 0; asked != (i == want) {
				t.Errorf("step %d: source %d asked: %v", step, i, asked)
			}
		}
	}
}

func TestChunksThatCannotBeTrueAreRefused(t *testing.T) {
	c := &Copy{size: ChunkSize + 1}
	Plan(0, []Source{{Copy: c}})
	c.Requests()
	if _, err := c.Received(0, 7, 0, randomBytes(ChunkSize)); err != nil || c.heldBytes > 0 {
		t.Errorf("a chunk that was not asked for gave %v, or was kept", err)
	}
	if _, err := c.Received(0, 1, 0, randomBytes(2)); !errors.Is(err, ErrWrongSize) {
		t.Errorf("a long chunk gave %v", err)
	}
}

func TestWaitingCopiesAreBounded(t *testing.T) {
	waiting := func() Source {
		return Source{Copy: &Copy{size: maxKept, heldBytes: maxKept - 1, pausedUntil: time.Hour}}
	}
	sources := []Source{waiting(), waiting()}
	Plan(0, sources)
	if sources[0].heldBytes == 0 || sources[1].heldBytes > 0 {
		t.Errorf("they hold %d and %d bytes", sources[0].heldBytes, sources[1].heldBytes)
	}
}

func TestASlowPeerIsGivenUpAtFirstAndToleratedAfterSeveralTries(t *testing.T) {
	now := 30 * time.Second
	c := Copy{lastChunkAt: now, gainedBytes: 20 * minRate / 4}
	for tries, want := range []bool{true, true, false} {
		c.failedTries = tries
		if c.tooSlow(now) != want {
			t.Errorf("after %d tries, too slow: %v", tries, !want)
		}
	}
}

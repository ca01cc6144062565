package pulls

import (
	"maps"
	"sync"
	"time"

	"hither/internal/content"
	"hither/internal/origin"
)

const (
	// refuseTime is how long a blob is refused after its origin has sent wrong bytes. A client
	// that tries again for as long as bytes come would otherwise never stop.
	refuseTime = 30 * time.Second
	// startOverTime is how long a blob is served only from its start after it has failed its
	// digest. It outlasts the retries of a client that still holds wrong bytes.
	startOverTime = time.Hour
	// distrustTime is bounded because a member may have vouched in good faith for what the origin sent it.
	distrustTime = time.Hour
)

// incidents remembers the blobs that have failed their digests, and the members to blame. The zero
// value is ready, and it is safe for concurrent use.
type incidents struct {
	mu         sync.Mutex
	blobs      map[content.ID]incident
	distrusted map[[20]byte]time.Time
}

type incident struct {
	at       time.Time
	suspects []content.Vouch // It is set until the blob has been fetched anew from its origin.
	refusal  error           // It is set if the origin is to blame.
}

func (in *incidents) record(id content.ID, latest incident) {
	in.mu.Lock()
	defer in.mu.Unlock()
	maps.DeleteFunc(in.blobs, func(_ content.ID, old incident) bool { return time.Since(old.at) >= startOverTime })
	if in.blobs == nil {
		in.blobs = map[content.ID]incident{}
	}
	latest.at = time.Now()
	in.blobs[id] = latest
}

func (in *incidents) originFailed(id content.ID, err error) { in.record(id, incident{refusal: err}) }

func (in *incidents) membersFailed(id content.ID, vouches []content.Vouch) {
	in.record(id, incident{suspects: vouches})
}

// requireStartOver records that only a client can still have wrong bytes of a blob.
func (in *incidents) requireStartOver(id content.ID) { in.record(id, incident{}) }

func (in *incidents) suspects(id content.ID) []content.Vouch {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.blobs[id].suspects
}

// forbid returns why a blob must not be read from this offset now, or nil.
func (in *incidents) forbid(id content.ID, from int64) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	switch last, found := in.blobs[id]; {
	case found && last.refusal != nil && time.Since(last.at) < refuseTime:
		return last.refusal
	case found && from > 0 && time.Since(last.at) < startOverTime:
		return origin.ErrStartOver
	}
	return nil
}

func (in *incidents) distrust(member [20]byte) {
	in.mu.Lock()
	defer in.mu.Unlock()
	maps.DeleteFunc(in.distrusted, func(_ [20]byte, until time.Time) bool { return time.Now().After(until) })
	if in.distrusted == nil {
		in.distrusted = map[[20]byte]time.Time{}
	}
	in.distrusted[member] = time.Now().Add(distrustTime)
}

func (in *incidents) distrusts(member [20]byte) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	until, found := in.distrusted[member]
	return found && time.Now().Before(until)
}

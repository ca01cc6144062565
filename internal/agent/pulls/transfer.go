package pulls

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"hither/internal/content"
	"hither/internal/core/origins"
	"hither/internal/core/swarm"
	"hither/internal/engine"
	"hither/internal/origin"
	"hither/internal/store/blobs"
)

const (
	reviewEvery = 500 * time.Millisecond
	// fetchLinger is how long a transfer goes on fetching after its last reader has left. A client
	// that resumes, or that reads in ranges, is back within that time.
	fetchLinger = 10 * time.Second
	// serveLinger is how long a transfer without readers keeps members connected that ask for nothing.
	serveLinger = 30 * time.Second
	// maxStall is how long nothing may arrive before readers go to the origin by themselves. The import
	// rule gets around a failed member in a few seconds, so only what it cannot foresee takes this long.
	maxStall = 15 * time.Second
	// maxBusy replaces that while the origin asks us to wait. A direct read then gives the client its answer.
	maxBusy = 5 * time.Minute
)

var (
	errUnused  = errors.New("nobody needs the transfer")
	errStalled = errors.New("nothing has arrived for too long")
)

// A request is what a reader needs of a transfer. The zero value is that of a member, and adds nothing.
type request struct {
	origin   origin.Origin
	from, to int64
}

// A transfer is one run of a blob on the engine. It wants only the pieces that readers have asked for.
type transfer struct {
	service *Service
	entry   *blobs.Entry
	layout  content.Layout
	swarm   *engine.Torrent
	origin  *latestOrigin
	began   time.Time
	// suspects is set for a transfer that fetches a blob from the origin alone, because the last
	// one has failed its digest. It holds the vouches that the pieces had then.
	suspects []content.Vouch

	ctx    context.Context
	stop   context.CancelCauseFunc
	sealed chan struct{} // It is closed once the whole digest has matched.
	ended  chan struct{} // It is closed once another transfer of the blob can start.
	checks sync.WaitGroup

	mu        sync.Mutex
	skip      []bool
	readers   int
	wasRead   bool      // It has had a reader.
	abandoned bool      // Its readers have left, and it has stopped fetching what they wanted.
	checking  bool      // The whole digest is being checked, or has been.
	usedAt    time.Time // This is when a reader last left.
	uploaded  int64     // This is the count of uploaded bytes when it last changed.
	servedAt  time.Time // This is when that was, or when a reader or a member last came.
}

func startTransfer(s *Service, entry *blobs.Entry, req request) (*transfer, error) {
	blob, now := entry.Blob(), time.Now()
	t := &transfer{
		service: s, entry: entry, layout: blob.Layout(), began: now, suspects: s.incidents.suspects(blob.ID),
		sealed: make(chan struct{}), ended: make(chan struct{}), usedAt: now, servedAt: now,
	}
	t.ctx, t.stop = context.WithCancelCause(s.ctx)
	t.origin = &latestOrigin{refused: t.stop, current: req.origin}
	for _, held := range entry.Have() {
		t.skip = append(t.skip, !held)
	}
	t.want(req)
	var err error
	t.swarm, err = s.cfg.Node.AddBlob(engine.BlobSpec{
		Blob: blob, Storage: entry, Skip: slices.Clone(t.skip), Origin: t.origin, Name: entry.Name(),
		OriginOnly: t.suspects != nil, Distrusts: s.incidents.distrusts,
	})
	if err != nil {
		t.stop(err)
	}
	return t, err
}

// want marks the pieces of a request as wanted, and returns those that were not.
func (t *transfer) want(req request) (added []int) {
	for piece := req.from / t.layout.PieceLength; piece*t.layout.PieceLength < req.to; piece++ {
		if t.skip[piece] {
			t.skip[piece], added = false, append(added, int(piece))
		}
	}
	return added
}

// admit adds a request, unless the transfer is ending.
func (t *transfer) admit(req request) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return false
	}
	t.servedAt = time.Now()
	if req.origin == nil {
		return true
	}
	t.readers, t.wasRead, t.abandoned = t.readers+1, true, false
	t.origin.set(req.origin)
	if added := t.want(req); len(added) > 0 {
		t.swarm.Select(added, nil)
	}
	t.startCheckIfDue()
	return true
}

func (t *transfer) leave() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.readers, t.usedAt = t.readers-1, time.Now()
}

func (t *transfer) hadReader() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.wasRead
}

// run watches the transfer until it ends, and then waits until it has let go of the blob.
func (t *transfer) run() {
	ticker := time.NewTicker(reviewEvery)
	defer ticker.Stop()
	for t.ctx.Err() == nil {
		select {
		case <-t.ctx.Done():
		case <-t.swarm.Done():
			t.stop(cmp.Or(t.swarm.Err(), ErrClosed))
		case now := <-ticker.C:
			t.review(now, t.swarm.QuickStatus())
		}
	}
	if slices.Contains(t.entry.Have(), true) { // Few holders are listed, so one that has nothing would hide another.
		t.service.offer(t.entry.Blob().ID)
	}
	t.swarm.Stop()
	t.mu.Lock() // A check that is starting is counted first, and no later one starts.
	t.checking = true
	t.mu.Unlock()
	t.checks.Wait()
	cause, status := context.Cause(t.ctx), t.swarm.QuickStatus()
	t.service.cfg.Log.Debug("a transfer has ended", "name", t.entry.Name(), "cause", cause,
		"fetched", bytesOf(status), "wasted", status.Wasted, "uploaded", status.Uploaded, "received", status.Received)
	if _, mismatch := errors.AsType[*content.MismatchError](cause); mismatch || errors.Is(cause, blobs.ErrDamaged) {
		t.service.clear(t.entry, cause)
	}
}

func (t *transfer) review(now time.Time, status engine.Status) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if status.Uploaded != t.uploaded {
		t.uploaded, t.servedAt = status.Uploaded, now
	}
	switch {
	case t.readers > 0:
		if status.Stall != swarm.NotStalled && (status.StalledFor >= maxBusy || status.StalledFor >= maxStall && !originIsBusy(status)) {
			t.stop(errStalled)
		}
	case !status.Complete:
		if now.Sub(t.usedAt) >= fetchLinger {
			t.skipMissing()
		}
	case t.checking && !t.hasMatched(): // The check ends first, so that the next reader finds the blob sealed.
	case now.Sub(t.servedAt) >= serveLinger, now.Sub(t.servedAt) >= reviewEvery && status.Peers == 0 && !t.hasMembers():
		t.stop(errUnused)
	}
}

// hasMembers asks the engine itself. Its status may be a tick old, and so lack a member that has just connected.
func (t *transfer) hasMembers() bool {
	return slices.ContainsFunc(t.swarm.Detail().Peers, func(p engine.Peer) bool { return !p.WebSeed })
}

// originIsBusy reports whether the origin has asked us to wait, which a direct read would not help.
func originIsBusy(status engine.Status) bool {
	return originError(status) != nil && origin.Explain(originError(status)).Fault == origins.Busy
}

func originError(status engine.Status) error {
	if len(status.WebSeeds) == 0 {
		return nil
	}
	return status.WebSeeds[0].Err
}

// skipMissing stops the fetching, and tells the members that they need not wait for our share of it.
func (t *transfer) skipMissing() {
	var missing []int
	for piece, held := range t.entry.Have() {
		if !held && !t.skip[piece] {
			t.skip[piece], missing = true, append(missing, piece)
		}
	}
	t.abandoned = true
	t.swarm.Select(nil, missing)
}

// stopIfUnused ends a transfer that no reader and no member is connected to, and reports whether it has.
func (t *transfer) stopIfUnused() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	unused := t.readers == 0 && !t.hasMembers()
	if unused {
		t.stop(errUnused)
	}
	return unused
}

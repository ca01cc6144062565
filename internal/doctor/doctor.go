// Package doctor gathers the facts about a running node, which package checkup judges. It
// asks only those whom the node would ask, and joins no swarm.
package doctor

import (
	"context"
	"sync"
	"time"

	"hither/internal/base/filelimit"
	"hither/internal/base/nap"
	"hither/internal/core/checkup"
	"hither/internal/engine"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

const (
	// Rounds is how many times an examination may wait out its patience: for the sources of
	// places, for those who tell of peers, and for the peers.
	Rounds = 3
	// Patience is the usual length of a round. It allows for one packet that is lost.
	Patience = 3 * time.Second
	// pollEvery is the pause between two looks at something that gives no notice.
	pollEvery = 20 * time.Millisecond
)

// A Torrent is one whose peers are to be found.
type Torrent struct {
	Link    metainfo.Magnet
	Private bool
	Nodes   []string // of the DHT, as HOST:PORT
	// Trackers are asked beside its own, each by itself.
	Trackers []string
}

// An Exam says what to look at.
type Exam struct {
	Node  *engine.Node
	State store.State

	Torrent *Torrent          // may be nil
	Running []*engine.Torrent // whose peers are known already; beside a Torrent, only that one
	Peers   []string          // as HOST:PORT

	// NoDHT and NoDiscovery leave out what the node would otherwise use.
	NoDHT, NoDiscovery bool
	// Patience is how long each round waits for answers.
	Patience time.Duration
}

// Facts examines the node. It leaves to the caller what only the node's owner knows: whether it
// is a daemon, how many torrents it runs, and why it has not the port that was wanted.
func (e Exam) Facts(ctx context.Context) (f checkup.Facts) {
	cfg := e.Node.Config()
	var router sync.WaitGroup
	router.Go(func() {
		e.round(ctx, func(ctx context.Context) {
			await(ctx, func() bool { _, settled := e.Node.Port(); return settled })
		})
	})

	// The place comes first, since trackers and the DHT answer by it.
	var faults []error
	e.round(ctx, func(ctx context.Context) { faults = cfg.Locator.Check(ctx) })
	s := newSurvey(e)
	e.round(ctx, s.seek)
	e.round(ctx, s.probe)
	router.Wait()

	f.Swarms = s.swarms
	f.Home = cfg.Locator.Standing() // last, since trackers and peers may have told our outside address
	f.Home.Faults, f.Home.Imports = faults, cfg.Policy.Imports
	f.Port, _ = e.Node.Port()
	f.Host = checkup.Host{StateFault: e.State.Writable(), FileLimit: filelimit.Get(), MaxPeers: cfg.Policy.MaxPeers}
	return f
}

func (e Exam) round(ctx context.Context, ask func(context.Context)) {
	ctx, cancel := context.WithTimeout(ctx, e.Patience)
	defer cancel()
	ask(ctx)
}

// await polls done until it is true or ctx ends.
func await(ctx context.Context, done func() bool) {
	for !done() {
		if !nap.For(ctx, pollEvery) {
			return
		}
	}
}

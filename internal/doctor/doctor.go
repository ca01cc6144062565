// Package doctor gathers the facts about a running node, which package diagnosis judges. It
// asks only those whom the node would ask, and joins no swarm.
package doctor

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"hither/internal/agent"
	"hither/internal/base/filelimit"
	"hither/internal/base/sleep"
	"hither/internal/core/diagnosis"
	"hither/internal/engine"
	"hither/internal/store/statedir"
	"hither/internal/wire/metainfo"
)

const (
	// Rounds is how many rounds of questions an examination has. They go to the sources of
	// places, then to the sources of peers, and then to the peers.
	Rounds = 3
	// RoundTimeout is the default timeout of a round. It allows for one lost packet.
	RoundTimeout = 3 * time.Second
	// pollEvery is how often await checks its condition.
	pollEvery = 20 * time.Millisecond
)

// A Torrent is one whose peers are to be found.
type Torrent struct {
	Link    metainfo.Magnet
	Private bool
	Nodes   []string // These are nodes of the DHT, as HOST:PORT.
	// Trackers are asked in addition to those of Link, side by side.
	Trackers []string
}

// TorrentOf returns the torrent that a source names. Its trackers are asked beside the named ones.
// The default ones come from the configuration, and are told of no torrent that may be private.
func TorrentOf(src agent.Source, state statedir.Dir, namedTrackers, defaultTrackers []string) *Torrent {
	t := &Torrent{Link: src.Magnet, Trackers: namedTrackers}
	mayBePrivate := len(src.Magnet.Trackers) > 0 // A link does not say, but a private one names a tracker.
	if src.Torrent != nil {
		t.Private, t.Nodes, mayBePrivate = src.Info.Private, src.Torrent.Nodes, src.Info.Private
	} else if info := state.Info(src.Magnet.ID()); info != nil {
		t.Private, mayBePrivate = info.Private, info.Private
	}
	if !mayBePrivate {
		t.Trackers = slices.Concat(namedTrackers, defaultTrackers)
	}
	return t
}

// An Exam says what to look at.
type Exam struct {
	Client *agent.Client

	Torrent *Torrent          // It may be nil.
	Running []*engine.Torrent // Their peers are known already. If Torrent is set, this has at most that one.
	Peers   []string          // Each is HOST:PORT.

	// NoDHT and NoDiscovery leave out what the node would otherwise use.
	NoDHT, NoDiscovery bool
	// Patience is how long each round waits for answers.
	Patience time.Duration
	// Public says that a member of a fleet may ask strangers about Torrent. Otherwise only the fleet is examined.
	Public bool

	// These are the fleet's, if the node has one.
	keyFile string
	join    []string
}

// Facts examines the node. It leaves to the caller what only the node's owner knows: whether it
// is a daemon, how many torrents it runs, and why it did not get the port that was wanted.
func (e Exam) Facts(ctx context.Context) (f diagnosis.Facts) {
	if own := e.Client.Config().Fleet; own.KeyFile != "" {
		e.keyFile, e.join = own.KeyFile, own.Join
	}
	if e.keyFile != "" {
		e.keepWithinFleet()
	}
	policy, locator := e.Client.Config().Policy, e.Client.Locator()
	var background sync.WaitGroup
	background.Go(func() {
		e.round(ctx, func(ctx context.Context) {
			await(ctx, func() bool { _, final := e.Client.Port(); return final })
		})
	})

	// The place comes first, since trackers and the DHT answer by it.
	var faults []error
	e.round(ctx, func(ctx context.Context) { faults = locator.Check(ctx) })
	s := newSurvey(e)
	if e.keyFile != "" {
		background.Go(func() { f.Fleet = s.examineFleet(ctx) })
	}
	e.round(ctx, s.findPeers)
	e.round(ctx, s.probe)
	background.Wait()

	f.Swarms = s.swarms
	f.Home = locator.HomeFacts() // This comes last, since trackers and peers may have told us our outside address.
	f.Home.Faults, f.Home.Imports = faults, policy.Imports
	f.Port, _ = e.Client.Port()
	f.Host = diagnosis.Host{StateFault: e.Client.State().Writable(), FileLimit: filelimit.Get(), MaxPeers: policy.MaxPeers}
	return f
}

// keepWithinFleet keeps an examination from telling strangers what the member itself would not.
func (e *Exam) keepWithinFleet() {
	if !e.Public {
		e.Torrent = nil
	}
	e.NoDHT = e.NoDHT || e.Torrent == nil && len(e.Running) == 0
}

// FactsOfNewNode starts the node that get would, in place of e.Client, and examines it. Where get
// would stop because its port is taken, the examination goes on with another port, so that the
// rest is still looked at. Required says that the user has chosen the port.
func (e Exam) FactsOfNewNode(ctx context.Context, cfg agent.Config, required bool) (diagnosis.Facts, error) {
	cfg.DHT.Policy.ReadOnly = true // The node is gone before any other could use it.
	e.keyFile, e.join = cfg.Fleet.KeyFile, cfg.Fleet.Join
	cfg.Fleet.KeyFile, cfg.Fleet.Join = "", nil // It only visits the fleet, for the same reason.
	wanted := cfg.Listen
	client, err := agent.Open(cfg)
	var denied error
	if _, taken := errors.AsType[agent.ListenError](err); taken {
		denied = err
		cfg.Listen, cfg.NoPortMapping = netip.AddrPortFrom(wanted.Addr(), 0), cfg.NoPortMapping || required
		client, err = agent.Open(cfg)
	}
	if err != nil {
		return diagnosis.Facts{}, cmp.Or(denied, err)
	}
	defer client.Close()
	e.Client = client
	f := e.Facts(ctx)
	f.Port.Denied, f.Port.Required = denied, required
	if denied != nil && required {
		f.Port.Addr = wanted
	}
	return f, nil
}

func (e Exam) round(ctx context.Context, ask func(context.Context)) {
	ctx, cancel := context.WithTimeout(ctx, e.Patience)
	defer cancel()
	ask(ctx)
}

// await polls done until it is true or ctx ends.
func await(ctx context.Context, done func() bool) {
	for !done() {
		if !sleep.For(ctx, pollEvery) {
			return
		}
	}
}

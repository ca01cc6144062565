package engine

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/discovery/announcer"
	"hither/internal/discovery/mainline"
	"hither/internal/engine/disk"
	"hither/internal/wire/metainfo"
)

// inboxSize is also how many inputs the loop takes before it flushes.
const inboxSize = 64

// Storage holds a torrent's content.
type Storage interface {
	disk.Storage
	// Have and Skip report, for each piece, whether it is there and whether it is unwanted.
	Have() []bool
	Skip() []bool
	// Rest gives up what it holds only for speed.
	Rest() error
	Close() error
}

// A Spec describes a torrent to run.
type Spec struct {
	Hash   metainfo.Hash   // the ID of its Info, or that of a link to it
	HashV2 metainfo.HashV2 // zero if it has none, or that is not known
	Info   *metainfo.Info  // nil to get it from peers
	// Trackers are lists of tiers. Each is announced to on its own, unless the torrent is private.
	Trackers [][][]string
	// NamedTrackers are the user's choice, and are announced to on their own even then.
	NamedTrackers [][][]string
	// DefaultTrackers come from the configuration. They are used like NamedTrackers, but never
	// for a private torrent. A link with trackers of its own keeps from them until its metadata
	// shows it public, or has failed to come for a few seconds.
	DefaultTrackers [][][]string
	Peers           []string // that the user names, as HOST:PORT
	LinkPeers       []string // that a link names, likewise; those at link-local addresses are not called
	Nodes           []string // of the DHT, likewise
	WebSeeds        []string
	// Open checks what is on disk, once Info is known and can verify every piece.
	Open func(context.Context, *metainfo.Info) (Storage, error)
	// Seed keeps the torrent running after it is complete.
	Seed bool
	// Allowance is the total of Status.Uploaded at which seeding ends, or 0 for no limit. The
	// torrent then stops by itself, with no error. It has no effect while a piece is missing.
	Allowance int64
	// Changed, if set, is called by the loop right after it publishes a status in which Info
	// became known, or Loaded, Complete or the fact of being stalled changed. It must not block.
	Changed func()
	// Publish makes it findable by the words of its name and by Tags, once it is complete.
	Publish bool
	Tags    []string
	// Automatic says that no user asked for it. Only indexes are told, through relays.
	Automatic bool
}

// A Torrent is one swarm with its connections. One goroutine, the loop, owns
// every field after inbox; the others reach them through post.
type Torrent struct {
	node    *Node
	spec    Spec
	id      swarm.ID
	log     *slog.Logger
	ctx     context.Context
	cancel  context.CancelCauseFunc
	helpers sync.WaitGroup
	done    chan struct{}

	mu         sync.Mutex
	status     Status
	complete   chan struct{}   // closed while status is Complete
	lateChecks []swarm.Checked // verdicts that came after the loop had stopped taking posts

	inDHT atomic.Bool // dht is not nil
	names atomic.Pointer[names]

	proving sync.Mutex // held while content is read to make hashes for a peer

	posting sync.RWMutex  // held for reading while a post is under way
	wake    chan struct{} // brings the next tick forward if the loop is dozing
	inbox   chan func()

	began    time.Time
	now      time.Duration
	swarm    *swarm.Swarm
	actions  []swarm.Action
	block    disk.Buffer // the payload of the event being stepped
	conns    map[swarm.Conn]*conn
	lastConn swarm.Conn
	dirty    []*conn
	received [place.Tiers]int64
	dialErr  error
	limited  bool

	self          place.Place
	placesChanged <-chan struct{}
	measureAt     time.Duration
	content       ally.Content

	info    *metainfo.Info
	layers  *layerFetch     // nil unless they are being fetched
	storage *trackedStorage // nil until it is loaded
	queue   *disk.Queue

	earlySelections []swarm.Selected // those that came before the storage was loaded
	uploadOnly      bool             // peers have been told that we are a partial seed
	seeding         bool             // trackers have been told that we have everything
	retired         bool             // it stops because its allowance is spent

	cursors   []*Cursor
	high, low bitset.Set
	web       webSeeds

	joined         []metainfo.Hash        // the names that peers are sought by
	announcers     []*announcer.Announcer // for the first of them; Status tells of these
	announcing     []*announcer.Announcer // for all
	campaign       *campaign
	strangers      neighbour.Strangers // empty unless it started from a link that has not proved public
	defaults       defaultTrackers
	leaveDiscovery []func()

	dht        *mainline.Service // nil if it is not used
	providing  []*mainline.Task
	publishing *mainline.Task
}

func newTorrent(n *Node, spec Spec) *Torrent {
	t := &Torrent{
		node: n, spec: spec, id: NewPeerID(), info: spec.Info, log: n.cfg.Log, began: time.Now(),
		complete: make(chan struct{}), done: make(chan struct{}),
		wake: make(chan struct{}, 1), inbox: make(chan func(), inboxSize), conns: map[swarm.Conn]*conn{},
	}
	t.ctx, t.cancel = context.WithCancelCause(n.ctx)
	t.campaign = newCampaign()
	t.placesChanged = n.cfg.Locator.Changed()
	t.self, t.content = n.cfg.Locator.Self(), contentOf(spec.Info)
	cfg := swarm.Config{Self: t.id, Place: t.self, Policy: n.policy, Quota: spec.Allowance}
	t.swarm = swarm.New(0, cfg, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())))
	t.status.Info = spec.Info
	return t
}

// Done is closed once the torrent has stopped and its files are closed.
func (t *Torrent) Done() <-chan struct{} { return t.done }

// Stop ends the torrent, and waits until it is Done.
func (t *Torrent) Stop() {
	t.cancel(nil)
	<-t.done
}

// Err returns the fault that stopped the torrent, if one did.
func (t *Torrent) Err() error {
	if err := context.Cause(t.ctx); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// post has the loop call f. If it returns true, f will be called.
func (t *Torrent) post(f func()) bool {
	t.posting.RLock()
	defer t.posting.RUnlock()
	if t.ctx.Err() != nil {
		return false
	}
	select {
	case t.inbox <- f:
		return true
	case <-t.ctx.Done():
		return false
	}
}

// await has the loop call f, and waits for that. It does nothing once the torrent has stopped.
func (t *Torrent) await(f func()) {
	done := make(chan struct{})
	if t.post(func() {
		defer close(done)
		f()
	}) {
		<-done
	}
}

func (t *Torrent) run() {
	defer t.shutDown()
	switch {
	case t.info == nil:
		t.seekPeers()
	case t.info.Verifiable():
		t.open()
	default:
		t.seekLayers()
		t.seekPeers()
	}
	tick, dozing := time.NewTimer(0), false
	defer tick.Stop()
	rouse := func() {
		if dozing {
			dozing = false
			tick.Reset(0)
		}
	}
	for {
		select {
		case <-t.ctx.Done():
			return
		case <-tick.C:
			t.now = time.Since(t.began)
			t.step(swarm.Tick{})
			t.dropBlocked()
			t.fetchMetadata()
			t.fetchLayers()
			t.askDefaultTrackers()
			t.exchangePeers()
			t.measure()
			t.publish()
			t.rest()
			dozing = t.swarm.Slack() > t.swarm.TickInterval()
			tick.Reset(max(t.swarm.TickInterval(), t.swarm.Slack()))
		case <-t.placesChanged:
			t.now = time.Since(t.began)
			t.relocate()
		case f := <-t.inbox:
			t.now = time.Since(t.began)
			f()
			for range len(t.inbox) {
				(<-t.inbox)()
			}
			if t.info != t.Glance().Info {
				t.publish()
			}
			rouse()
		case <-t.wake:
			rouse()
		}
		t.flush()
	}
}

// flush hands on what the last inputs produced, so that it travels in batches.
func (t *Torrent) flush() {
	for _, c := range t.dirty {
		c.flush(backlogFor(t.info))
	}
	t.dirty = t.dirty[:0]
	if t.queue != nil {
		t.queue.Flush()
	}
}

func (t *Torrent) shutDown() {
	t.posting.Lock() // wait out the posts under way; later ones are refused
	for range len(t.inbox) {
		(<-t.inbox)()
	}
	t.posting.Unlock()
	t.flush()
	t.finishChecks()
	for _, c := range t.conns {
		if t.retired && c.served {
			c.writer.linger()
		}
		t.hangUp(c)
	}
	t.stopDiscovery()
	t.stopProviding()
	t.publishing.Cancel()
	t.publish()
	t.campaign.end() // Only now, so that trackers hear the final counts.
	t.helpers.Wait()
	if t.storage != nil {
		if err := t.storage.Close(); err != nil {
			t.log.Warn("cannot close the files", "cause", err)
		}
	}
}

// step gives the swarm an event and carries out what it asks.
func (t *Torrent) step(event swarm.Event) {
	t.actions = t.actions[:0]
	limited := t.node.limits.active.Load()
	if limited || t.limited {
		t.actions = t.swarm.Step(t.now, t.node.limits.credit(), t.actions)
	}
	t.limited = limited
	t.actions = t.swarm.Step(t.now, event, t.actions)
	if limited {
		t.node.limits.charge(t.swarm.TakeSpending())
	}
	for i := range t.actions {
		switch a := &t.actions[i]; a.Op {
		case swarm.Send:
			t.send(t.conns[a.Conn], a.Message)
		case swarm.Keep:
			t.queue.Keep(a.Message.Block, t.block)
			t.block = disk.Buffer{}
		case swarm.Verify:
			t.queue.Verify(a.Message.Piece, a.Sums)
		case swarm.Discard:
			t.queue.Discard(a.Message.Piece)
		case swarm.Dial:
			addr := a.Addr
			t.helpers.Go(func() { t.dial(addr) })
		case swarm.Close:
			t.dropped(t.conns[a.Conn], a.Reason)
		case swarm.Seek:
			for _, an := range t.announcing {
				an.Starved()
			}
			for _, task := range t.providing {
				task.Starved()
			}
		case swarm.Complete:
			t.completed()
		case swarm.Incomplete:
			t.resumed()
		case swarm.Retire:
			t.retired = true
			t.cancel(nil)
		}
	}
}

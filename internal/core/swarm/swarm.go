// Package swarm makes every decision about one torrent: whom to connect to, whom to serve, and which
// block to ask of whom.
//
// A Swarm is a state machine. It takes an event and the time, and returns actions for its driver to
// carry out. It touches no socket, file or clock, so the same events always give the same actions, and
// the engine and the simulator can both drive it. Times are durations since any fixed instant, and
// never go back.
//
// The Swarm itself only routes events. The decisions are made by its parts, each of which is a package
// below this one. A part can use only those that come before it in this list:
//
//   - protocol is the shared vocabulary, and defines the words that all the comments use.
//   - inventory knows which pieces we have and want, and which each peer holds.
//   - source records how one peer serves us, and requests which blocks are outstanding where.
//   - gates elects the hosts that import for a large site.
//   - imports is the import rule, which says whether a piece may be fetched from a peer now.
//   - blame finds out who sent bad data.
//   - download chooses the blocks to ask for.
//   - haves tells peers of our pieces.
//   - upload chooses whom to serve, and serves them.
//   - links admits connections, and decides when to dial.
//
// The parts are built on smaller tools: pick orders pieces by rarity, choke hands out upload slots,
// neighbour chooses addresses to dial, rank orders hosts, and rate measures and limits transfers.
package swarm

import (
	"math/rand/v2"
	"time"

	"hither/internal/core/swarm/blame"
	"hither/internal/core/swarm/download"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/haves"
	"hither/internal/core/swarm/imports"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/links"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/requests"
	"hither/internal/core/swarm/upload"
)

// A Swarm is our part in one torrent. It is not safe for concurrent use.
type Swarm struct {
	now     time.Duration
	out     protocol.Outbox
	rng     *rand.Rand
	self    protocol.Self
	private bool

	peers     []*peer // They are in the order in which they connected, as in each part.
	byConn    map[protocol.Conn]*peer
	anyClosed bool // Some of the peers are closed, and have yet to be swept.

	nextReview time.Duration
	lastPeerAt time.Duration // This is when the swarm last had a peer.

	inventory inventory.Inventory
	requests  *requests.Table
	gates     *gates.Gates
	imports   *imports.Rule
	blame     blame.Record
	download  *download.Downloader
	haves     *haves.Announcer
	sender    *upload.Sender
	slots     *upload.Slots
	book      *neighbour.Book
	links     *links.Table
	dialer    *links.Dialer
}

// New returns a swarm that knows no peers and no content.
func New(now time.Duration, cfg Config, rng *rand.Rand) *Swarm {
	s := &Swarm{now: now, rng: rng, self: protocol.NewSelf(cfg.Self, cfg.Place), lastPeerAt: now}
	if cfg.Blob != nil {
		s.self, cfg.Policy = s.self.InColdPull(*cfg.Blob), cfg.forColdPull()
	}
	self, inv, out := &s.self, &s.inventory, &s.out

	s.book = neighbour.New(neighbour.Policy{Want: cfg.Neighbours, Biased: cfg.BiasedNeighbours, Imports: cfg.Imports, Site: self.SiteTier}, rng)
	s.requests = requests.New(now, cfg.DownloadLimit, inv, out)
	s.gates = gates.New(self, inv, out, rng)
	s.imports = imports.New(imports.Config{
		Enabled: cfg.Imports, MaxSlowdown: cfg.MaxSlowdown,
		Self: self, Inventory: inv, Gates: s.gates, Progress: s.requests, Dials: s.book, Out: out, Rand: rng,
	})
	s.download = download.New(download.Config{
		Self: self, Inventory: inv, Requests: s.requests, Rule: s.imports, Blame: &s.blame, Out: out, Rand: rng,
	})
	s.haves = haves.New(cfg.Imports, self, inv, out)
	s.sender = upload.NewSender(now, cfg.UploadLimit, cfg.Quota, inv, out)
	s.slots = upload.NewSlots(upload.Config{
		Slots: cfg.Slots, MaxSlots: cfg.MaxSlots, Biased: cfg.BiasedUnchoking,
		Self: self, Inventory: inv, Home: s.gates.Home(), Haves: s.haves, Sender: s.sender, Out: out, Rand: rng,
	})
	s.links = links.NewTable(links.Policy{Neighbours: cfg.Neighbours, MaxPeers: cfg.MaxPeers, Imports: cfg.Imports}, self, s.gates)
	s.dialer = links.NewDialer(s.links, s.book, out)
	return s
}

// Step applies one event, and appends the actions that follow from it to out.
func (s *Swarm) Step(now time.Duration, event Event, out []protocol.Action) []protocol.Action {
	s.now, s.out.Actions = now, out
	switch e := event.(type) {
	case Tick:
		s.tick()
	case Loaded:
		s.load(e)
	case Found:
		if s.dialer.Found(now, e.Candidates) {
			s.dial()
		}
	case Forget:
		for _, p := range s.peers {
			s.closeFor(protocol.Forgotten, p)
		}
		s.dialer.Forget()
	case DialFailed:
		s.dialer.Failed(now, e.Addr)
		s.gates.ReviewReferrals()
		s.askAtOnce()
	case Connected:
		s.connect(e)
	case Greeted:
		if p := s.byConn[e.Conn]; p != nil {
			s.greet(p, e)
		}
	case Relocated:
		s.relocate(e)
	case Disconnected:
		if p := s.byConn[e.Conn]; p != nil {
			s.remove(p)
			s.askAtOnce()
		}
	case Received:
		if p := s.byConn[e.Conn]; p != nil {
			s.receive(p, &e.Message)
		}
	case Uploaded:
		if p := s.byConn[e.Conn]; p != nil {
			s.sender.Sent(now, &p.upload, e.Blocks)
		}
	case Checked:
		s.checked(e)
	case Preferred:
		s.download.Prefer(now, e.Urgent, e.High, e.Low)
	case Selected:
		s.reselect(e)
	case QuotaChanged:
		s.sender.SetQuota(e.Quota)
		for _, p := range s.peers {
			s.sender.Serve(now, &p.upload)
		}
	case LimitsChanged:
		s.sender.Limit.SetRate(e.Up)
		s.requests.Limit.SetRate(e.Down)
	case CreditChanged:
		s.sender.Limit.SetCredit(e.Up)
		s.requests.Limit.SetCredit(e.Down)
	}

	if len(s.peers) > 0 {
		s.lastPeerAt = now
	}
	if s.anyClosed {
		s.sweep()
	}
	if s.slots.Stale() {
		s.slots.Rechoke(now)
	}
	s.sender.CheckQuota()
	out, s.out.Actions = s.out.Actions, nil
	return out
}

// Spending is the payload that counts against rate limits: blocks sent, and blocks asked for.
type Spending struct{ Up, Down int64 }

// TakeSpending returns what the swarm has spent since the last call or the last CreditChanged event. The
// driver charges it to the shared limits.
func (s *Swarm) TakeSpending() Spending {
	return Spending{Up: s.sender.Limit.TakeSpent(), Down: s.requests.Limit.TakeSpent()}
}

// TakeVerdicts returns the verdicts on an origin that have been reached since the last call.
func (s *Swarm) TakeVerdicts(origin protocol.ID) blame.Verdicts { return s.blame.TakeVerdicts(origin) }

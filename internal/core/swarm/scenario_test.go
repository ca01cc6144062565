package swarm

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rank"
)

// A scenario runs one swarm among peers that the test scripts. After every step it checks the swarm's
// running counts against a recount.
type scenario struct {
	t       *testing.T
	s       *Swarm
	now     time.Duration
	remotes []*remote         // The index of each is its Conn.
	other   []protocol.Action // These are the actions that are not about a connection.
	bad     map[protocol.Block]bool
	// With slowDisk, the test itself answers each Verify.
	slowDisk bool
}

// A remote is the other end of one connection.
type remote struct {
	*scenario
	conn   protocol.Conn
	heard  []protocol.Message // The swarm has sent it these.
	owes   []protocol.Block
	closed protocol.Reason
	// If pace is set, the remote answers one request in each such time.
	pace, servedAt time.Duration
	corrupt        bool // Every block that it sends is bad.
}

func placeOf(site string) place.Place {
	p, _ := place.Parse(site)
	return p
}

// newScenario starts a swarm that is in the given site, and has some pieces of so many blocks each. With no
// pieces, its content is not loaded.
func newScenario(t *testing.T, site string, pieces, blocks int, policy Policy, have ...int) *scenario {
	sc := &scenario{t: t, bad: map[protocol.Block]bool{}}
	sc.s = New(0, Config{Self: protocol.ID{0xff}, Place: placeOf(site), Policy: policy}, rand.New(rand.NewPCG(1, 1)))
	if pieces > 0 {
		sc.load(pieces, blocks, have...)
	}
	return sc
}

func setOf(pieces []int) (set bitset.Set) {
	for _, piece := range pieces {
		set.Add(piece)
	}
	return set
}

func (sc *scenario) load(pieces, blocks int, have ...int) {
	sc.step(Loaded{Layout: protocol.Layout{PieceLength: blocks * protocol.BlockSize, Length: int64(pieces * blocks * protocol.BlockSize)}, Have: setOf(have)})
}

func (sc *scenario) step(e Event) {
	sc.t.Helper()
	var verify []int
	for _, a := range sc.s.Step(sc.now, e, nil) {
		switch a.Op {
		case protocol.Send:
			sc.remotes[a.Conn].hear(a.Message)
		case protocol.Close:
			sc.remotes[a.Conn].closed = a.Reason
		case protocol.Keep:
			sc.bad[a.Message.Block] = sc.remotes[a.Conn].corrupt
		case protocol.Verify:
			verify = append(verify, a.Message.Piece)
		default:
			sc.other = append(sc.other, a)
		}
	}
	if err := sc.s.audit(); err != nil {
		sc.t.Fatalf("after %T%+v: %v", e, e, err)
	}
	if sc.slowDisk {
		return
	}
	for _, piece := range verify {
		result := Checked{Piece: piece, Good: true, Sums: make([]uint64, sc.s.inventory.Layout.Blocks(piece))}
		for i := range result.Sums {
			if sc.bad[sc.s.inventory.Layout.BlockAt(piece, i)] {
				result.Good, result.Sums[i] = false, 1
			}
		}
		sc.step(result)
	}
}

// wait lets simulated time pass. Meanwhile the peers that have a pace serve blocks.
func (sc *scenario) wait(d time.Duration) {
	sc.t.Helper()
	for end := sc.now + d; sc.now < end; {
		sc.now += busyTick / 10
		if sc.now%busyTick == 0 {
			sc.step(Tick{})
		}
		for _, a := range sc.remotes {
			for a.pace > 0 && len(a.owes) > 0 && a.closed == "" && a.servedAt+a.pace <= sc.now {
				a.servedAt = max(a.servedAt+a.pace, sc.now-busyTick/10)
				a.serve(1)
			}
		}
	}
}

// finishWithin waits for the download, and fails if it takes longer than limit.
func (sc *scenario) finishWithin(limit time.Duration) {
	sc.t.Helper()
	for end := sc.now + limit; !sc.s.inventory.Complete(); sc.wait(busyTick) {
		if sc.now >= end {
			sc.t.Fatalf("%d pieces are missing after %v", sc.s.inventory.Missing(), limit)
		}
	}
}

func (sc *scenario) meet(site string, cooperates bool) *remote {
	a := &remote{scenario: sc, conn: protocol.Conn(len(sc.remotes))}
	sc.remotes = append(sc.remotes, a)
	at := sc.s.self.Place.Locate(placeOf(site))
	sc.step(Connected{Conn: a.conn, Addr: a.addr(), ID: a.id(), At: at, Fast: true})
	sc.step(Greeted{Conn: a.conn, At: at, Cooperates: cooperates})
	return a
}

// hither adds a cooperating peer that holds some pieces and still chokes us.
func (sc *scenario) hither(site string, pieces ...int) *remote {
	return sc.meet(site, true).has(pieces...)
}

// stock is like hither, for a stock client.
func (sc *scenario) stock(site string, pieces ...int) *remote {
	return sc.meet(site, false).has(pieces...)
}

func (sc *scenario) totals() Totals { return sc.s.Status(sc.now).Totals }

func (sc *scenario) expect(what string, got []int, want ...int) {
	sc.t.Helper()
	if !slices.Equal(got, want) {
		sc.t.Fatalf("at %v, %s: %v, want %v", sc.now, what, got, want)
	}
}

// inLine returns the pieces for which exactly turn of the remotes come before us.
func (sc *scenario) inLine(turn int, mates ...*remote) (pieces []int) {
	for piece := range sc.s.inventory.Pieces() {
		before := 0
		for _, a := range mates {
			if sc.s.byConn[a.conn].RankKey.Before(&sc.s.self.RankKey, piece) {
				before++
			}
		}
		if before == turn {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}

func (a *remote) id() protocol.ID { return protocol.ID{byte(a.conn), byte(a.conn >> 8)} }

func (a *remote) addr() netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(a.conn >> 8), byte(a.conn)}), 6881)
}

// score returns the score by which the peer is elected a gate.
func (a *remote) score() uint64 {
	key := rank.NewKey(place.Place{}, a.id())
	return key.Score()
}

// acceptUploads reports to the swarm that every block which it has sent to the peer has left.
func (a *remote) acceptUploads() { a.step(Uploaded{a.conn, a.s.byConn[a.conn].upload.Sending()}) }

func (a *remote) hear(m protocol.Message) {
	a.heard = append(a.heard, m)
	switch m.Kind {
	case protocol.Request:
		a.owes = append(a.owes, m.Block)
	case protocol.Cancel:
		a.owes = slices.DeleteFunc(a.owes, func(b protocol.Block) bool { return b == m.Block })
	}
}

// say makes the peer send one message for each piece, or a single message if there is no piece.
func (a *remote) say(kind protocol.Kind, pieces ...int) *remote {
	a.t.Helper()
	if len(pieces) == 0 {
		pieces = []int{0}
	}
	for _, piece := range pieces {
		a.step(Received{a.conn, protocol.Message{Kind: kind, Block: protocol.Block{Piece: piece, Length: protocol.BlockSize}}})
	}
	return a
}

func (a *remote) has(pieces ...int) *remote {
	a.step(Received{a.conn, protocol.Message{Kind: protocol.Bitfield, Pieces: setOf(pieces)}})
	return a
}

func (a *remote) unchoke() *remote { return a.say(protocol.Unchoke) }

// serving makes the peer unchoke us, and from then on send one block in each pace.
func (a *remote) serving(pace time.Duration) *remote {
	a.pace, a.servedAt = pace, a.now
	return a.unchoke()
}

func (a *remote) serve(blocks int) {
	a.t.Helper()
	for range blocks {
		b := a.owes[0]
		a.owes = a.owes[1:]
		a.step(Received{a.conn, protocol.Message{Kind: protocol.Piece, Block: b}})
	}
}

// got returns, in order, the pieces that our messages of one kind to the peer have named.
func (a *remote) got(kind protocol.Kind) (pieces []int) {
	for _, m := range a.heard {
		if m.Kind == kind {
			pieces = append(append(pieces, m.Piece), m.Also...)
		}
	}
	slices.Sort(pieces)
	return slices.Compact(pieces)
}

func upTo(n int) []int { return slices.Collect(bitset.Full(n).All()) }

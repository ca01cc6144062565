package swarm

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
)

// A story is one swarm among peers that the test plays. Pieces are one block
// unless the test says otherwise, and every step checks the swarm's books.
type story struct {
	t     *testing.T
	s     *Swarm
	now   time.Duration
	cast  []*actor
	other []Action // actions that are not about a connection
	bad   map[Block]bool
	// With slowDisk, the test itself answers each Verify.
	slowDisk bool
}

type actor struct {
	*story
	conn   Conn
	heard  []Message
	owes   []Block
	closed Reason
	// With a pace, the actor answers one request in each such time.
	pace, servedAt time.Duration
	corrupt        bool
}

func placeOf(site string) place.Place {
	p, _ := place.Parse(site)
	return p
}

func tell(t *testing.T, site string, pieces, blocks int, policy Policy, have ...int) *story {
	st := &story{t: t, bad: map[Block]bool{}}
	st.s = New(0, Config{Self: ID{0xff}, Place: placeOf(site), Policy: policy}, rand.New(rand.NewPCG(1, 1)))
	if pieces > 0 {
		st.load(pieces, blocks, have...)
	}
	return st
}

func setOf(pieces []int) (set bitset.Set) {
	for _, piece := range pieces {
		set.Add(piece)
	}
	return set
}

func (st *story) load(pieces, blocks int, have ...int) {
	st.step(Loaded{Layout: Layout{PieceLength: blocks * BlockSize, Length: int64(pieces * blocks * BlockSize)}, Have: setOf(have)})
}

func (st *story) step(e Event) {
	st.t.Helper()
	var verify []int
	for _, a := range st.s.Step(st.now, e, nil) {
		switch a.Op {
		case Send:
			st.cast[a.Conn].hear(a.Message)
		case Close:
			st.cast[a.Conn].closed = a.Reason
		case Keep:
			st.bad[a.Message.Block] = st.cast[a.Conn].corrupt
		case Verify:
			verify = append(verify, a.Message.Piece)
		default:
			st.other = append(st.other, a)
		}
	}
	if err := st.s.audit(); err != nil {
		st.t.Fatalf("after %T%+v: %v", e, e, err)
	}
	if st.slowDisk {
		return
	}
	for _, piece := range verify {
		result := Checked{Piece: piece, Good: true, Sums: make([]uint64, st.s.layout.blocks(piece))}
		for i := range result.Sums {
			if st.bad[st.s.layout.block(piece, i)] {
				result.Good, result.Sums[i] = false, 1
			}
		}
		st.step(result)
	}
}

// wait lets time pass, in which actors with a pace serve.
func (st *story) wait(d time.Duration) {
	st.t.Helper()
	for end := st.now + d; st.now < end; {
		st.now += busyTick / 10
		if st.now%busyTick == 0 {
			st.step(Tick{})
		}
		for _, a := range st.cast {
			for a.pace > 0 && len(a.owes) > 0 && a.closed == "" && a.servedAt+a.pace <= st.now {
				a.servedAt = max(a.servedAt+a.pace, st.now-busyTick/10)
				a.serve(1)
			}
		}
	}
}

// finishWithin waits for the download, and fails if it takes longer than limit.
func (st *story) finishWithin(limit time.Duration) {
	st.t.Helper()
	for end := st.now + limit; !st.s.complete(); st.wait(busyTick) {
		if st.now >= end {
			st.t.Fatalf("%d pieces are missing after %v", st.s.missing, limit)
		}
	}
}

func (st *story) meet(site string, cooperates bool) *actor {
	a := &actor{story: st, conn: Conn(len(st.cast))}
	st.cast = append(st.cast, a)
	at := st.s.cfg.Place.Locate(placeOf(site))
	st.step(Connected{Conn: a.conn, Addr: a.addr(), ID: a.id(), At: at, Fast: true})
	st.step(Greeted{Conn: a.conn, At: at, Cooperates: cooperates})
	return a
}

// hither and stock add a peer that holds pieces and still chokes us.
func (st *story) hither(site string, pieces ...int) *actor { return st.meet(site, true).has(pieces...) }

func (st *story) stock(site string, pieces ...int) *actor { return st.meet(site, false).has(pieces...) }

func (st *story) expect(what string, got []int, want ...int) {
	st.t.Helper()
	if !slices.Equal(got, want) {
		st.t.Fatalf("at %v, %s: %v, want %v", st.now, what, got, want)
	}
}

// inLine returns the pieces for which exactly turn of the actors come before us.
func (st *story) inLine(turn int, mates ...*actor) (pieces []int) {
	for piece := range st.s.pieces {
		before := 0
		for _, a := range mates {
			if st.s.byConn[a.conn].rank.before(st.s.imports.rank, piece) {
				before++
			}
		}
		if before == turn {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}

func (a *actor) id() ID { return ID{byte(a.conn), byte(a.conn >> 8)} }

func (a *actor) addr() netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(a.conn >> 8), byte(a.conn)}), 6881)
}

func (a *actor) hear(m Message) {
	a.heard = append(a.heard, m)
	switch m.Kind {
	case Request:
		a.owes = append(a.owes, m.Block)
	case Cancel:
		a.owes = slices.DeleteFunc(a.owes, func(b Block) bool { return b == m.Block })
	}
}

func (a *actor) say(kind Kind, pieces ...int) *actor {
	a.t.Helper()
	if len(pieces) == 0 {
		pieces = []int{0}
	}
	for _, piece := range pieces {
		a.step(Received{a.conn, Message{Kind: kind, Block: Block{piece, 0, BlockSize}}})
	}
	return a
}

func (a *actor) has(pieces ...int) *actor {
	a.step(Received{a.conn, Message{Kind: Bitfield, Pieces: setOf(pieces)}})
	return a
}

func (a *actor) open() *actor { return a.say(Unchoke) }

// serving unchokes us, and from now on sends a block in each pace.
func (a *actor) serving(pace time.Duration) *actor {
	a.pace, a.servedAt = pace, a.now
	return a.open()
}

func (a *actor) serve(blocks int) {
	a.t.Helper()
	for range blocks {
		b := a.owes[0]
		a.owes = a.owes[1:]
		a.step(Received{a.conn, Message{Kind: Piece, Block: b}})
	}
}

// got returns the pieces of which we ever sent a this kind of message.
func (a *actor) got(kind Kind) (pieces []int) {
	for _, m := range a.heard {
		if m.Kind == kind {
			pieces = append(append(pieces, m.Piece), m.Also...)
		}
	}
	slices.Sort(pieces)
	return slices.Compact(pieces)
}

func upTo(n int) []int { return slices.Collect(bitset.Full(n).All()) }

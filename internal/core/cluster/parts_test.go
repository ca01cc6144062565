package cluster

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"
)

func newEnv() *env {
	return &env{Config: Config{Policy: Defaults(), Rank: 100, Out: new(Outbox)}, rng: rand.New(rand.NewPCG(1, 2))}
}

func testPeer(rank uint64, path Path, rtt time.Duration) peer {
	sender := Sender{Rank: rank, Founded: rank, Paths: [trees]Path{path, path}}
	return peer{addr: stranger(1), host: hostOf(stranger(1)), Sender: sender, Distance: Distance{RTT: rtt}}
}

func TestEarlyRunsBackOff(t *testing.T) {
	var s schedule
	s.begin(0, time.Hour)
	var runs []time.Duration
	for range 4 {
		s.runSoon(s.lastRun)
		runs = append(runs, s.due)
		s.begin(s.due, time.Hour)
	}
	if want := []time.Duration{minCooldown, 3 * minCooldown, 7 * minCooldown, 15 * minCooldown}; !slices.Equal(runs, want) {
		t.Errorf("it runs at %v, want %v", runs, want)
	}
}

func TestATokenIsValidForOneAddressAndTwoPeriods(t *testing.T) {
	issuer := tokens{secret: 1}
	token := issuer.issue(stranger(1), tokenPeriod)
	if !issuer.valid(token, stranger(1), 3*tokenPeriod-1) {
		t.Error("it expires too soon")
	}
	if issuer.valid(token, stranger(1), 3*tokenPeriod) || issuer.valid(token, stranger(2), tokenPeriod) {
		t.Error("it is valid too long, or for another address")
	}
}

func TestABatchDoesNotWaitForASecondTry(t *testing.T) {
	var events []string
	e := newEnv()
	r := &rpc{env: e, self: func() Sender { return Sender{} }, onSilent: func(netip.AddrPort) { events = append(events, "silent") }}
	b := newBatch(r, func() { events = append(events, "done") })
	b.ask(Packet{To: stranger(1)}, func(*answer) { events = append(events, "late") })
	b.release()
	for r.nextDue() != never {
		e.now = r.nextDue()
		r.expire()
	}
	if !slices.Equal(events, []string{"late", "done", "silent"}) || len(e.Out.Packets) != 2 || e.now != 2*tryTimeout {
		t.Errorf("after %d packets and %v: %q", len(e.Out.Packets), e.now, events)
	}
}

func TestOneSlowReplyOnlyQuadruplesADistance(t *testing.T) {
	r := newRouting(newEnv())
	fast, slow := testPeer(1, 0, time.Millisecond), testPeer(1, 0, time.Second)
	if !r.add(&fast) || r.add(&slow) || r.tables[Distances].peers[0].RTT != 4*time.Millisecond {
		t.Errorf("the table has %+v", r.tables[Distances].peers)
	}
	if !r.remove(fast.addr) || !r.isAlone() {
		t.Error("its only peer is gone, and no level is empty")
	}
}

func TestWhomANodeMovesBeside(t *testing.T) {
	const elsewhere, older, younger = Path(1 << 31), 1, 200
	for _, c := range []struct {
		name          string
		placed, moves bool
		other         peer
	}{
		{"a newcomer joins anyone", false, true, testPeer(younger, elsewhere, time.Millisecond)},
		{"an older site absorbs ours", true, true, testPeer(older, elsewhere, time.Millisecond)},
		{"a younger site comes to us", true, false, testPeer(younger, elsewhere, time.Millisecond)},
		{"a far peer may have any path", true, false, testPeer(older, elsewhere, worldRTT)},
		{"a nearer peer needs a closer path", true, true, testPeer(older, elsewhere, 20*time.Millisecond)},
	} {
		pl := placement{policy: &newEnv().Policy, self: Sender{Rank: 100, Founded: 100}, placed: c.placed}
		if moves := pl.anchor([]peer{c.other}) != nil; moves != c.moves {
			t.Errorf("%s: moves is %v", c.name, moves)
		}
	}
}

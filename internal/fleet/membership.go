package fleet

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"hither/internal/core/place"
	"hither/internal/fleet/gossip"
	"hither/internal/fleet/link"
	"hither/internal/locate"
	"hither/internal/transport"
	"hither/internal/wire/fleetmsg"
)

// membership knows this member, and which others are alive.
//
// Gossip starts with the first link to another member. A host that listens on all its addresses
// learns from that link which of them the others can reach.
type membership struct {
	cfg       Config
	registrar *registrar
	links     *link.Pool
	send      func([]byte, netip.AddrPort)
	gossip    atomic.Pointer[gossip.Gossip]
	changed   chan struct{} // It wakes the keeper.

	// announcing is held while gossip starts, stops or is told of a move. It is taken before mu.
	announcing sync.Mutex
	left       bool

	mu     sync.Mutex
	me     Member
	others map[netip.AddrPort]Member
}

func newMembership(cfg Config, self Member, r *registrar, send func([]byte, netip.AddrPort)) *membership {
	return &membership{cfg: cfg, registrar: r, send: send, changed: make(chan struct{}, 1), me: self, others: map[netip.AddrPort]Member{}}
}

// likelyAddr returns the address at which others most likely reach a host that listens on listen.
func likelyAddr(listen netip.AddrPort, l *locate.Locator) netip.AddrPort {
	home, external := l.Home()
	if listen.Addr().IsUnspecified() && home.Addr.IsValid() && home.Addr != external {
		return netip.AddrPortFrom(home.Addr, listen.Port())
	}
	return transport.Unmap(listen)
}

func (m *membership) self() Member {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.me
}

func (m *membership) size() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return 1 + len(m.others)
}

// at returns the live member at an address, which may be this one.
func (m *membership) at(addr netip.AddrPort) (_ Member, found bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if addr == m.me.Addr {
		return m.me, true
	}
	member, found := m.others[addr]
	return member, found
}

func (m *membership) list() []Member {
	m.mu.Lock()
	members := slices.AppendSeq([]Member{m.me}, maps.Values(m.others))
	m.mu.Unlock()
	slices.SortFunc(members, func(a, b Member) int {
		p, q := a.Place.Path(), b.Place.Path()
		return cmp.Or(slices.Compare(p[:], q[:]), a.Addr.Compare(b.Addr))
	})
	return members
}

// introduce returns this member for a hello. If local is valid, it is our end of a link, and gossip starts.
func (m *membership) introduce(local netip.Addr) Member {
	if local.IsValid() && m.gossip.Load() == nil {
		m.start(local)
	}
	return m.self()
}

func (m *membership) start(local netip.Addr) {
	m.announcing.Lock()
	defer m.announcing.Unlock()
	if m.left || m.gossip.Load() != nil {
		return
	}
	self := m.self()
	// A member that met us over loopback can reach our other addresses too, and those on other hosts only them.
	keepGuess := local.IsLoopback() && self.Addr.Addr().IsGlobalUnicast() && self.Addr.Addr().Is4() == local.Is4()
	if m.cfg.Transport.Addr().Addr().IsUnspecified() && !keepGuess {
		self.Addr = netip.AddrPortFrom(local.WithZone(""), self.Addr.Port())
		m.setSelf(self)
	}
	g, err := gossip.Start(gossip.Config{
		Self: self, Alive: m.alive, Dead: m.dead, Log: m.cfg.Log,
		Send: func(packet []byte, to netip.AddrPort) { m.send(append([]byte{fleetmsg.Gossip}, packet...), to) },
		Dial: func(ctx context.Context, to netip.AddrPort) (net.Conn, error) {
			return m.links.Open(ctx, to, fleetmsg.Membership, nil)
		},
	})
	if err != nil {
		m.cfg.Log.Warn("cannot gossip with the fleet", "cause", err)
		return
	}
	m.gossip.Store(g)
}

func (m *membership) setSelf(self Member) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.me = self
	m.registrar.move(self)
	signal(m.changed)
}

// move tells the fleet of our place, if it has changed.
func (m *membership) move(to place.Place) {
	m.announcing.Lock()
	defer m.announcing.Unlock()
	self := m.self()
	if m.left || self.Place == to {
		return
	}
	self.Place = to
	m.setSelf(self)
	if g := m.gossip.Load(); g != nil {
		g.Move(self)
	}
}

func (m *membership) leave() {
	m.announcing.Lock()
	defer m.announcing.Unlock()
	m.left = true
	if g := m.gossip.Load(); g != nil {
		g.Close()
	}
}

// sync exchanges the list of members with one to which we have a link.
func (m *membership) sync(with netip.AddrPort) error {
	g := m.gossip.Load()
	if g == nil {
		return errors.New("gossip has not started")
	}
	return g.Sync(with)
}

func (m *membership) alive(member Member) {
	m.mu.Lock()
	m.putLocked(member)
	m.mu.Unlock()
	m.links.Alive(member)
}

// linked replaces a member at once if a link shows that another process has its address.
func (m *membership) linked(member Member) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if old, known := m.others[member.Addr]; known && old.ID != member.ID {
		m.putLocked(member)
	}
}

func (m *membership) putLocked(member Member) {
	old, known := m.others[member.Addr]
	if old == member {
		return
	}
	if known && old.ID != member.ID {
		m.registrar.remove(old.ID)
	}
	if old.ID != member.ID {
		m.cfg.Log.Info("a member has joined", "address", member.Addr, "site", member.Place.String())
	}
	m.others[member.Addr] = member
	m.registrar.add(member)
	signal(m.changed)
}

// dead forgets whoever is at a member's address. If that is a successor, its link stays, and the keeper brings it back.
func (m *membership) dead(member Member) {
	m.mu.Lock()
	if current, known := m.others[member.Addr]; known {
		delete(m.others, member.Addr)
		m.registrar.remove(current.ID)
		m.cfg.Log.Info("a member has gone", "address", member.Addr)
		signal(m.changed)
	}
	m.mu.Unlock()
	m.links.Dead(member)
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Package fleet makes a host a member of the fleet of all hosts that hold one key. It finds the
// other members, keeps links to the nearest, and tells a transfer who else pulls or holds its content.
//
// A [Fleet] puts these parts together:
//
//   - Package keys reads the key file, and package link makes the links and their streams.
//   - membership knows who is alive, from package gossip, and joiner calls the --join addresses.
//   - registrar drives package core/meeting, which decides how pullers and holders find each other.
//   - Package lookups shares questions to origins.
package fleet

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/base/serve/udp"
	"hither/internal/base/watch"
	"hither/internal/content"
	"hither/internal/core/meeting"
	"hither/internal/core/place"
	"hither/internal/fleet/keys"
	"hither/internal/fleet/link"
	"hither/internal/fleet/lookups"
	"hither/internal/locate"
	"hither/internal/transport"
	"hither/internal/wire/fleetmsg"
)

// An ID names a member. It is random for each start of a process.
type ID = meeting.ID

// A Member is a host that holds the key.
type Member = meeting.Member

// A Stream is one transfer's connection to a member. Its Remote is where that member listens.
type Stream interface {
	transport.Conn
	Member() Member
}

// PrefixLength is how many of a caller's first bytes [IsLink] needs.
const PrefixLength = len(link.Prefix)

// IsLink reports whether a caller's first bytes are for [Fleet.Answer].
func IsLink(prefix []byte) bool {
	return len(prefix) >= PrefixLength && string(prefix[:PrefixLength]) == link.Prefix
}

// Config is the parts that a member is made of. The fleet closes none of them.
type Config struct {
	KeyFile string
	// Join has members' addresses, as HOST:PORT. A name may have many addresses.
	Join []string
	// Transport and UDP must have the same port. The transport's owner accepts callers, and gives links to [Fleet.Answer].
	Transport transport.Transport
	UDP       *transport.UDPPort
	Dialer    transport.Dialer
	Locator   *locate.Locator
	Log       *slog.Logger
}

// A Fleet is this host's part in its fleet. It is safe for concurrent use.
type Fleet struct {
	cfg       Config
	links     *link.Pool
	members   *membership
	registrar *registrar
	lookups   *lookups.Lookups
	joiner    *joiner
	problems  problems
	onStream  atomic.Pointer[func(content.ID, Stream)]

	stopUDP func()
	cancel  context.CancelFunc
	running sync.WaitGroup
	closing sync.Once
}

// Start makes this host a member. It waits for no other. The caller must close the fleet before the UDP port.
func Start(cfg Config) (*Fleet, error) {
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	version := watch.Of(cfg.KeyFile)
	ring, err := keys.Load(cfg.KeyFile)
	if err != nil {
		return nil, err
	}
	if err := checkConfig(cfg); err != nil {
		return nil, err
	}
	self := Member{Addr: likelyAddr(cfg.Transport.Addr(), cfg.Locator), Place: placeOf(cfg.Locator)}
	rand.Read(self.ID[:])

	f := &Fleet{cfg: cfg}
	f.registrar = newRegistrar(self, len(cfg.Join) > 0, f.send)
	f.members = newMembership(cfg, self, f.registrar, f.send)
	f.links = link.NewPool(self.ID, link.Config{
		Dial: cfg.Transport.Dial, Keys: ring, Self: f.members.introduce, Members: f.members.list, Linked: f.members.linked, Serve: f.serve,
	})
	f.members.links = f.links
	f.lookups = lookups.New(self.ID, coordinators{f})
	f.joiner = &joiner{
		names: cfg.Join, dialer: cfg.Dialer, links: f.links, members: f.members, problems: &f.problems, log: cfg.Log, tried: f.registrar.endJoining,
	}
	f.stopUDP = cfg.UDP.Handle(f.receive)

	var ctx context.Context
	ctx, f.cancel = context.WithCancel(context.Background())
	f.running.Go(func() { f.registrar.run(ctx) })
	f.running.Go(func() { f.joiner.run(ctx) })
	f.running.Go(func() { (&keeper{members: f.members, registrar: f.registrar, links: f.links}).run(ctx) })
	f.running.Go(func() { f.followPlace(ctx) })
	f.running.Go(func() { watch.File(ctx, cfg.KeyFile, version, func(watch.Version) { f.reloadKeys() }) })
	return f, nil
}

func checkConfig(cfg Config) error {
	if port := cfg.Transport.Addr().Port(); cfg.UDP == nil || cfg.UDP.Addr().Port() != port {
		return fmt.Errorf("a member of a fleet needs UDP port %d as well as the TCP port; choose another with --listen", port)
	}
	for _, name := range cfg.Join {
		if err := CheckJoin(name); err != nil {
			return fmt.Errorf("--join %s: %w", name, err)
		}
	}
	return nil
}

// Close leaves the fleet, and cuts all streams. It may be called more than once.
func (f *Fleet) Close() {
	f.closing.Do(func() {
		f.cancel()
		f.members.leave()
		f.stopUDP()
		f.links.Close()
		f.running.Wait()
	})
}

// Self returns this member. If it listens on all addresses, its own is a guess until it has met another member.
func (f *Fleet) Self() Member { return f.members.self() }

// Members returns the live members, this one included, in the order of their places and addresses.
func (f *Fleet) Members() []Member { return f.members.list() }

// Answer shakes hands with a caller for which [IsLink] holds. The connection must still yield
// its first bytes. Unless Answer fails, the fleet then owns conn.
func (f *Fleet) Answer(ctx context.Context, conn transport.Conn) error {
	err := f.links.Answer(ctx, conn)
	if errors.Is(err, link.ErrUnknownKey) && f.problems.refuse(conn.Remote().Addr()) {
		f.cfg.Log.Warn("refused a host that has another fleet key", "from", conn.Remote().Addr())
	}
	return err
}

// Open starts a stream for some content to the member that listens at addr. It makes a link first
// if there is none, and otherwise does not wait for the other end.
func (f *Fleet) Open(ctx context.Context, addr netip.AddrPort, id content.ID) (Stream, error) {
	s, err := f.links.Open(ctx, addr, fleetmsg.Transfer, id[:])
	if err != nil {
		return nil, fmt.Errorf("cannot reach member %s: %w", addr, err)
	}
	return s, nil
}

// OnStream sets the function that gets each stream which another member opens. It is called in a
// goroutine of its own, and must close the stream. Until it is set, streams are refused.
func (f *Fleet) OnStream(handle func(content.ID, Stream)) { f.onStream.Store(&handle) }

// Seek lists this member as a puller of some content, and reports the others that pull or hold it
// until the search is closed. Settled is set once it is no use to wait for more before starting.
// Calls of found come one at a time, with no lock held. The same member may be reported again.
func (f *Fleet) Seek(id content.ID, found func(members []Member, settled bool)) *Search {
	return f.registrar.seek(id, found)
}

// Hold lists this member as a holder of some content, until [Fleet.Release].
func (f *Fleet) Hold(id content.ID) { f.registrar.hold(id) }

// Release undoes [Fleet.Hold], however often that was called.
func (f *Fleet) Release(id content.ID) { f.registrar.release(id) }

// Share implements origin.Lookups.
func (f *Fleet) Share(ctx context.Context, key string, maxAge time.Duration, ask func(context.Context) ([]byte, error)) ([]byte, error) {
	return f.lookups.Share(ctx, key, maxAge, ask)
}

// serve routes a stream that another member has opened.
func (f *Fleet) serve(purpose fleetmsg.Purpose, s *link.Stream) {
	switch purpose {
	case fleetmsg.Transfer:
		var id content.ID
		_, err := io.ReadFull(s, id[:])
		if handle := f.onStream.Load(); err == nil && handle != nil {
			(*handle)(id, s)
			return
		}
	case fleetmsg.Membership:
		if g := f.members.gossip.Load(); g != nil {
			g.Serve(s)
			return
		}
	case fleetmsg.Lookup:
		f.lookups.Serve(s)
	}
	s.Close()
}

// send seals a datagram and sends it.
func (f *Fleet) send(datagram []byte, to netip.AddrPort) {
	if !f.cfg.Dialer.Blocks(to.Addr()) {
		f.cfg.UDP.Send(f.links.Keys().Seal(datagram), to)
	}
}

// receive routes the datagrams that members have sealed, and passes over all others in silence.
func (f *Fleet) receive(batch []udp.Datagram) {
	ring := f.links.Keys()
	for i := range batch {
		d := &batch[i]
		plain := ring.Open(d.Packet)
		if len(plain) == 0 || f.cfg.Dialer.Blocks(d.From.Addr()) {
			continue
		}
		switch plain[0] {
		case fleetmsg.Gossip:
			if g := f.members.gossip.Load(); g != nil {
				g.Receive(plain[1:], d.From)
			}
		case fleetmsg.Meeting:
			if message, err := fleetmsg.ParseMeeting(plain); err == nil {
				f.registrar.receive(message)
			}
		case fleetmsg.Echo:
			plain[0] = fleetmsg.Echoed
			d.Reply = append(d.Reply, ring.Seal(plain)...)
		}
	}
}

func (f *Fleet) reloadKeys() {
	ring, err := keys.Load(f.cfg.KeyFile)
	f.problems.setKeyError(err)
	if err != nil {
		f.cfg.Log.Warn("the fleet's old keys stay in force", "cause", err)
		return
	}
	f.links.SetKeys(ring)
	f.cfg.Log.Info("read the fleet's keys again", "keys", ring.Len())
}

func (f *Fleet) followPlace(ctx context.Context) {
	for {
		changed := f.cfg.Locator.Changed()
		f.members.move(placeOf(f.cfg.Locator))
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}

// placeOf returns our place, unless it is a guess whose name would mean nothing to others.
func placeOf(l *locate.Locator) place.Place {
	home, _ := l.Home()
	if home.Source.Guessed() {
		return place.Place{}
	}
	return home.Site
}

// coordinators is the fleet as package lookups needs it.
type coordinators struct{ f *Fleet }

func (c coordinators) Size() int { return c.f.members.size() }

func (c coordinators) Connect(ctx context.Context, key meeting.Key) (net.Conn, error) {
	first := c.f.registrar.first(key)
	if first.ID == c.f.Self().ID {
		return nil, nil
	}
	return c.f.links.Open(ctx, first.Addr, fleetmsg.Lookup, nil)
}

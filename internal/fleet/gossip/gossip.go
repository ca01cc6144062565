// Package gossip finds out which members of a fleet are alive. It runs hashicorp/memberlist over the
// fleet's own datagrams and links, which are encrypted already.
//
// A node's name is its address, and its ID is in its metadata. So a process that takes over an
// address replaces the one before it by memberlist's own rules, with no wait for a timeout.
package gossip

import (
	"context"
	"log"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"

	"hither/internal/core/meeting"
	"hither/internal/wire/fleetmsg"
)

const (
	// suspicionMult gives a suspect member at least 6 s to show that it is alive, and 36 s unless
	// several others suspect it too. Pulls do not wait for the verdict, so it need not be quick.
	suspicionMult = 6
	// syncEvery is the time between two exchanges of the whole list, which memberlist lengthens in a large fleet.
	syncEvery = time.Minute
	// fanOut is how many members get each round of news.
	fanOut = 4
	// broadcastWait is time for two rounds of news.
	broadcastWait = 450 * time.Millisecond
	// queueLength is how many datagrams may wait for memberlist.
	queueLength = 256
)

// Config is what gossip needs of its fleet.
type Config struct {
	Self meeting.Member
	Send func(packet []byte, to netip.AddrPort)
	Dial func(context.Context, netip.AddrPort) (net.Conn, error)
	// Alive is told of each other member that joins, moves or is replaced, and Dead of each that
	// dies or leaves. Neither may call the Gossip.
	Alive, Dead func(meeting.Member)
	Log         *slog.Logger
}

// A Gossip is one member's part in the gossip. It is safe for concurrent use.
type Gossip struct {
	list     *memberlist.Memberlist
	network  *network
	delegate *delegate
}

// Start starts to gossip, with nobody at first.
func Start(cfg Config) (*Gossip, error) {
	g := &Gossip{
		network:  &network{cfg: cfg, packets: make(chan *memberlist.Packet, queueLength), streams: make(chan net.Conn)},
		delegate: &delegate{cfg: cfg},
	}
	g.network.ctx, g.network.cancel = context.WithCancel(context.Background())
	g.delegate.self.Store(&cfg.Self)
	c := memberlist.DefaultLANConfig()
	c.Name, c.Transport, c.Delegate, c.Events = cfg.Self.Addr.String(), g.network, g.delegate, g.delegate
	c.SuspicionMult, c.PushPullInterval, c.GossipNodes = suspicionMult, syncEvery, fanOut
	c.UDPBufferSize, c.EnableCompression = fleetmsg.MaxDatagram-checksumLength-1, false
	c.Logger = log.New(debugWriter{cfg.Log}, "", 0)
	var err error
	g.list, err = memberlist.Create(c)
	return g, err
}

// checksumLength is what memberlist adds to a packet beyond its UDPBufferSize.
const checksumLength = 5

// Sync exchanges the whole list with the member at an address.
func (g *Gossip) Sync(addr netip.AddrPort) error {
	_, err := g.list.Join([]string{addr.String()})
	return err
}

// Move tells the others of this member's new place.
func (g *Gossip) Move(self meeting.Member) {
	g.delegate.self.Store(&self)
	_ = g.list.UpdateNode(broadcastWait) // The news goes on spreading after a timeout.
}

// Receive takes a datagram, and its memory. It drops it if too many are waiting.
func (g *Gossip) Receive(packet []byte, from netip.AddrPort) {
	select {
	case g.network.packets <- &memberlist.Packet{Buf: packet, From: net.UDPAddrFromAddrPort(from), Timestamp: time.Now()}:
	default:
	}
}

// Serve takes a stream that another member has opened.
func (g *Gossip) Serve(stream net.Conn) {
	select {
	case g.network.streams <- stream:
	case <-g.network.ctx.Done():
		stream.Close()
	}
}

// Close tells the others that this member leaves, and stops. Nothing is sent after it has returned.
func (g *Gossip) Close() {
	_ = g.list.Leave(broadcastWait) // Those who miss it will find us dead.
	_ = g.list.Shutdown()
}

// A network is memberlist's transport.
type network struct {
	cfg     Config
	packets chan *memberlist.Packet
	streams chan net.Conn
	ctx     context.Context
	cancel  context.CancelFunc
	sending sync.RWMutex // Shutdown takes it to wait for sends.
}

func (n *network) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return n.cfg.Self.Addr.Addr().AsSlice(), int(n.cfg.Self.Addr.Port()), nil
}

func (n *network) WriteTo(packet []byte, addr string) (time.Time, error) {
	to, err := netip.ParseAddrPort(addr)
	n.sending.RLock()
	defer n.sending.RUnlock()
	if err == nil && n.ctx.Err() == nil {
		n.cfg.Send(packet, to)
	}
	return time.Now(), err
}

func (n *network) WriteToAddress(packet []byte, to memberlist.Address) (time.Time, error) {
	return n.WriteTo(packet, to.Addr)
}

func (n *network) DialTimeout(addr string, timeout time.Duration) (net.Conn, error) {
	to, err := netip.ParseAddrPort(addr)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(n.ctx, timeout)
	defer cancel()
	return n.cfg.Dial(ctx, to)
}

func (n *network) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	return n.DialTimeout(to.Addr, timeout)
}

func (n *network) PacketCh() <-chan *memberlist.Packet { return n.packets }
func (n *network) StreamCh() <-chan net.Conn           { return n.streams }

func (n *network) Shutdown() error {
	n.sending.Lock()
	defer n.sending.Unlock()
	n.cancel()
	return nil
}

// A delegate gives memberlist our metadata, and passes on its events.
type delegate struct {
	cfg  Config
	self atomic.Pointer[meeting.Member]
}

func (d *delegate) NodeMeta(int) []byte { return fleetmsg.AppendMember(nil, *d.self.Load()) }

func (d *delegate) NotifyJoin(n *memberlist.Node)   { d.notify(n, d.cfg.Alive) }
func (d *delegate) NotifyUpdate(n *memberlist.Node) { d.notify(n, d.cfg.Alive) }
func (d *delegate) NotifyLeave(n *memberlist.Node)  { d.notify(n, d.cfg.Dead) }

func (d *delegate) notify(n *memberlist.Node, tell func(meeting.Member)) {
	member, err := fleetmsg.ParseMember(n.Meta)
	if err == nil && member.Addr != d.cfg.Self.Addr {
		tell(member)
	}
}

// Nothing but membership is gossiped.

func (*delegate) NotifyMsg([]byte)                {}
func (*delegate) GetBroadcasts(int, int) [][]byte { return nil }
func (*delegate) LocalState(bool) []byte          { return nil }
func (*delegate) MergeRemoteState([]byte, bool)   {}

// A debugWriter logs memberlist's lines. Even its errors are routine, such as a probe of a dead host.
type debugWriter struct{ log *slog.Logger }

func (w debugWriter) Write(line []byte) (int, error) {
	w.log.Debug("gossip", "says", string(line[:len(line)-1]))
	return len(line), nil
}

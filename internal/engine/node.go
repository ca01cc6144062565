// Package engine runs torrents and blobs over real connections and disks. It turns what happens into
// events for package swarm, and carries out the actions that come back.
//
// A [Node] has one port and any number of torrents. Each [Torrent] has one goroutine, its loop,
// which owns all its state. Everything else reaches the loop by sending it one of the inputs in
// inputs.go. The loop routes each input to the part that it concerns:
//
//   - driver steps the swarm.
//   - peerSet holds the connections, each of which has a session.Session that reads and writes.
//   - metadataExchange, layerFetch and hashServer get and give the torrent's description.
//   - vouchExchange gets and gives the hashes of a blob's pieces, which has no such description.
//   - finder looks for peers at trackers, in the DHT and on the local network, or else in the fleet.
//   - webSeeds runs the sessions with origins.
//   - pipeline takes blocks to the disk, and cursorSet lets them be read as they arrive.
//   - placer says where hosts are, and statusBoard shows the result to other goroutines.
package engine

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"hither/internal/base/descriptors"
	"hither/internal/base/filelimit"
	"hither/internal/content"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/discovery/courier"
	"hither/internal/discovery/mainline"
	"hither/internal/discovery/multicast"
	"hither/internal/engine/disk"
	"hither/internal/engine/handshake"
	"hither/internal/fleet"
	"hither/internal/locate"
	"hither/internal/transport"
	"hither/internal/transport/mse"
)

const (
	// ClientName is our name to peers and trackers.
	ClientName = "Hither 0.1"
	// PeerIDCode starts the peer IDs of every version, in the style of BEP 20.
	PeerIDCode = "-HI"
	// acceptPause is the wait after a failed accept, which mostly means that we are out of descriptors.
	acceptPause = 100 * time.Millisecond
)

var errNodeClosed = errors.New("the node has been closed")

// NewPeerID returns a peer ID that has not been used.
func NewPeerID() (id [20]byte) {
	copy(id[:], PeerIDCode+"0100-"+rand.Text())
	return id
}

// Config is the parts that a node is made of. Package agent assembles them, runs them and closes them.
type Config struct {
	// Transport carries the connections to peers. The node closes it.
	Transport transport.Transport
	// Dialer opens the other sockets, and has the block list.
	Dialer     transport.Dialer
	Locator    *locate.Locator
	Policy     swarm.Policy
	Encryption handshake.Encryption
	Log        *slog.Logger

	// The rest may be nil.

	// Multicast finds peers on the local network.
	Multicast *multicast.Service
	DHT       DHT
	Fleet     *fleet.Fleet
	// Wake is called when a member asks for a blob, or for content that is not running. It may add that content.
	Wake func(content.ID)
	// Cost has the last word on what a peer costs.
	Cost func(netip.Addr, place.Location) place.Cost
	// OnIncoming is told of every incoming connection that is not blocked.
	OnIncoming func(from netip.Addr)
}

// A DHT is a node's part in the DHT. Either method joins it, so a node that has only private
// torrents calls neither.
type DHT interface {
	Service() *mainline.Service
	// Courier returns nil if the node takes no part in its network's proactive cache.
	Courier() *courier.Courier
}

// A Node is one listening port and the torrents behind it. It is safe for concurrent use.
type Node struct {
	cfg        Config
	torrents   registry
	sockets    socketBudget
	handshakes *handshake.Limiter
	disk       *disk.Disk
	limits     sharedLimits

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	closing sync.RWMutex // It is held for reading while a torrent is added, so that Close waits for that one too.
}

// Start starts a node. The caller must close it.
func Start(cfg Config) *Node {
	limit := filelimit.Get()
	cfg.Policy.MaxPeers = peersWithin(limit, cfg.Policy.MaxPeers, cfg.Log)
	n := &Node{
		cfg: cfg, disk: disk.New(disk.DefaultBudget),
		sockets: make(socketBudget, limit.Sockets()), handshakes: handshake.NewLimiter(limit.Handshakes()),
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.running.Go(n.accept)
	if cfg.Fleet != nil {
		cfg.Fleet.OnStream(n.answerStream)
	}
	return n
}

// peersWithin returns as many of the wanted peers as the limit on open files has room for.
func peersWithin(limit descriptors.Limit, wanted int, log *slog.Logger) int {
	if limit.Peers() < wanted {
		log.Warn(fmt.Sprintf("there are descriptors for only %d peers; %s", limit.Peers(), limit.Advice()))
	}
	return min(wanted, limit.Peers())
}

// Addr returns the address that the node listens on.
func (n *Node) Addr() netip.AddrPort { return n.cfg.Transport.Addr() }

// Close stops every torrent, tells their trackers, and waits until all that was verified is stored.
func (n *Node) Close() {
	n.closing.Lock()
	n.cancel()
	n.closing.Unlock()
	n.cfg.Transport.Close()
	n.running.Wait()
	n.disk.Close()
}

// Add starts a torrent.
func (n *Node) Add(spec Spec) (*Torrent, error) {
	if spec.Info != nil && spec.Info.Flaw() != nil {
		return nil, spec.Info.Flaw()
	}
	return n.add(spec)
}

func (n *Node) add(spec Spec) (*Torrent, error) {
	n.closing.RLock()
	defer n.closing.RUnlock()
	if n.ctx.Err() != nil {
		return nil, errNodeClosed
	}
	t := newTorrent(n.ctx)
	t.identity.audience, t.identity.isBlob = audienceOf(&spec, n.cfg.Fleet), spec.blob != nil
	if t.identity.audience != anyPeer {
		spec.Trackers, spec.NamedTrackers, spec.DefaultTrackers = nil, nil, nil
		if n.cfg.Fleet != nil {
			t.identity.peerID = n.cfg.Fleet.Self().ID
		}
	}
	if err := n.torrents.register(t, spec.infoHashes()); err != nil {
		t.inbox.stop(nil)
		return nil, err
	}
	l := newLoop(n, t, spec)
	n.running.Go(func() {
		l.run()
		n.torrents.remove(t)
		close(t.done)
	})
	return t, nil
}

// CanDial reports whether an address may be that of another peer which the node can reach.
func (n *Node) CanDial(addr netip.AddrPort) bool {
	ip := addr.Addr()
	isUnicast := addr.Port() != 0 && !ip.IsUnspecified() && !ip.IsMulticast()
	return isUnicast && addr != n.Addr() && n.cfg.Dialer.SupportsFamily(ip) && !n.cfg.Dialer.Blocks(ip)
}

func (n *Node) accept() {
	for {
		conn, err := n.cfg.Transport.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			n.cfg.Log.Info("cannot accept a peer", "cause", err)
			time.Sleep(acceptPause)
			continue
		}
		from := conn.Remote().Addr()
		if n.cfg.Dialer.Blocks(from) || n.sockets.acquire(n.ctx) != nil {
			conn.Close()
			continue
		}
		if n.cfg.OnIncoming != nil {
			n.cfg.OnIncoming(from)
		}
		ctx, release := n.handshakes.Acquire(n.ctx, from)
		n.running.Go(func() {
			defer release()
			if err := n.answer(ctx, conn); err != nil {
				n.cfg.Log.Debug("handshake failed", "peer", conn.Remote(), "cause", err)
				conn.Close()
				n.sockets.release()
			}
		})
	}
}

// answer shakes hands with a caller, and gives the connection to the torrent that it asks for.
func (n *Node) answer(ctx context.Context, conn transport.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, handshake.Timeout)
	defer cancel()
	if n.cfg.Fleet != nil {
		other, err := n.answerLink(ctx, conn)
		if err != nil {
			return err
		}
		if other == nil {
			n.sockets.release() // The fleet has its own bound on links.
			return nil
		}
		conn = other
	}
	result, err := handshake.Answer(ctx, conn, n.cfg.Encryption, &n.torrents)
	if err != nil {
		return err
	}
	t := n.torrents.findPublic(result.Theirs.InfoHash)
	if t == nil || !t.inbox.send(arrival{Result: result, addr: conn.Remote()}) {
		return mse.ErrUnknown
	}
	return nil
}

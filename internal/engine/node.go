// Package engine runs torrents over real sockets and disks. It turns what happens
// into events for the swarm package, and carries out the actions that come back.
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
	"syscall"

	"hither/internal/base/filelimit"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/discovery/courier"
	"hither/internal/discovery/mainline"
	"hither/internal/discovery/multicast"
	"hither/internal/engine/disk"
	"hither/internal/locate"
	"hither/internal/transport/mse"
	"hither/internal/transport/portmap"
	"hither/internal/wire/metainfo"
)

const (
	// Client is our name to peers and trackers.
	Client = "Hither 0.1"
	// idPrefix starts our peer IDs, in the style of BEP 20.
	idPrefix = "-HI0100-"
)

// NewPeerID returns one that has not been used.
func NewPeerID() (id [20]byte) {
	copy(id[:], idPrefix+rand.Text())
	return id
}

// Config describes a node.
type Config struct {
	// Listen is where peers reach us; port 0 takes a free one. If the address is
	// not unspecified, we also dial from it.
	Listen         netip.AddrPort
	Locator        *locate.Locator // the node runs it
	Policy         swarm.Policy
	LocalDiscovery bool
	DHT            *mainline.Config // nil to stay out of it
	Courier        *courier.Config  // nil for no part in the proactive cache
	MapPort        bool
	Encryption     Encryption
	Log            *slog.Logger // nil for none
	// Control, if set, is applied to every socket, as by a net.Dialer. Device is the
	// network interface that it ties them to, if it does.
	Control func(network, address string, c syscall.RawConn) error
	Device  string
	// Blocked, if set, names the addresses that we neither call nor answer.
	Blocked func(netip.Addr) bool
	// Cost, if set, has the last word on what a peer costs.
	Cost func(netip.Addr, place.Location) place.Cost
}

// A Node is one listening port and the torrents behind it.
type Node struct {
	cfg       Config
	addr      netip.AddrPort
	listener  *net.TCPListener
	policy    swarm.Policy // that of cfg, as far as there are descriptors for it
	sockets   sockets
	lobby     *lobby
	disk      *disk.Disk
	discovery *multicast.Service // nil if off
	ctx       context.Context
	cancel    context.CancelFunc
	running   sync.WaitGroup
	limits    sharedLimits
	door      door

	mu       sync.Mutex
	torrents map[metainfo.Hash]*Torrent // under each of their names
	tags     map[mse.Tag]metainfo.Hash  // of those names
	dht      *mainline.Service          // nil until a torrent needs it
	courier  *courier.Courier           // likewise
}

// Listen starts a node.
func Listen(cfg Config) (*Node, error) {
	network := "tcp"
	if cfg.Listen.Addr().Is4() {
		network = "tcp4"
	}
	listener, err := (&net.ListenConfig{Control: cfg.Control}).Listen(context.Background(), network, cfg.Listen.String())
	if err != nil {
		if op, ok := errors.AsType[*net.OpError](err); ok {
			err = op.Err
		}
		return nil, fmt.Errorf("cannot listen on %s: %w", cfg.Listen, err)
	}
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	n := &Node{
		cfg:      cfg,
		addr:     netip.AddrPortFrom(cfg.Listen.Addr(), addrOf(listener.Addr()).Port()),
		listener: listener.(*net.TCPListener),
		disk:     disk.New(disk.DefaultBudget),
		torrents: map[metainfo.Hash]*Torrent{},
		tags:     map[mse.Tag]metainfo.Hash{},
	}
	n.fit(filelimit.Get())
	n.ctx, n.cancel = context.WithCancel(context.Background())
	if cfg.LocalDiscovery {
		if n.discovery, err = multicast.Start(n.addr, cfg.Device); err != nil {
			cfg.Log.Info("local discovery is off", "cause", err)
		}
	}
	if cfg.MapPort {
		n.running.Go(func() {
			portmap.Run(n.ctx, portmap.Config{Listen: n.addr, Control: cfg.Control, Device: cfg.Device, Log: cfg.Log, Told: n.door.mapped})
		})
	}
	n.running.Go(n.accept)
	n.running.Go(func() { cfg.Locator.Run(n.ctx) })
	return n, nil
}

// Addr returns the address that the node listens on.
func (n *Node) Addr() netip.AddrPort { return n.addr }

// Config returns what the node was started with.
func (n *Node) Config() Config { return n.cfg }

// Close stops every torrent, tells their trackers, and waits until all that was
// verified is stored.
func (n *Node) Close() {
	n.cancel()
	n.listener.Close()
	n.running.Wait()
	if n.discovery != nil {
		n.discovery.Close()
	}
	if n.dht != nil {
		n.courier.Close()
		n.dht.Close()
	}
	n.disk.Close()
}

// Add starts a torrent.
func (n *Node) Add(spec Spec) (*Torrent, error) {
	if spec.Info != nil && spec.Info.Flaw() != nil {
		return nil, spec.Info.Flaw()
	}
	t := newTorrent(n, spec)
	if err := n.enrol(t, spec.names()); err != nil {
		t.cancel(nil)
		return nil, err
	}
	n.running.Go(func() {
		t.run()
		_ = n.enrol(t, &names{}) // no name can be taken
		close(t.done)
	})
	return t, nil
}

func (n *Node) blocked(addr netip.Addr) bool { return n.cfg.Blocked != nil && n.cfg.Blocked(addr) }

func addrOf(a net.Addr) netip.AddrPort { return unmap(a.(*net.TCPAddr).AddrPort()) }

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

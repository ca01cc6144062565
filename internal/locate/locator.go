// Package locate finds the places of hosts: from a sites file, an ISP's server,
// DNS and address databases, from what peers say, and failing those from clusters,
// subnets and round trips.
package locate

import (
	"fmt"
	"log/slog"
	"net/netip"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"hither/internal/core/ally"
	"hither/internal/core/outside"
	"hither/internal/core/place"
	"hither/internal/locate/advice"
	"hither/internal/locate/geo"
)

// Config is what a node knows of its surroundings. Every field is optional.
type Config struct {
	Listen netip.Addr  // the address we listen on; zero or unspecified for all
	Site   place.Place // our place, as the operator gave it
	Sites  *Sites
	Geo    *geo.Set
	Allies ally.Rules // if there are any, they replace the ISP's
	ISP    *url.URL   // its ALTO directory; nil to take that from DNS
	DNS    DNS
	// Device, if set, is the one network interface whose addresses are ours. Control
	// is that of a net.Dialer, for the sockets to DNS and the ISP's server.
	Device  string
	Control func(network, address string, c syscall.RawConn) error
	// From has the Locator answer for a host with that address instead of this one.
	From netip.Addr
	// Outside is our address beyond NAT as it was last known, and Learned is told
	// of a newer one.
	Outside netip.Addr
	Learned func(netip.Addr)
	Log     *slog.Logger
}

// A Locator places peers relative to this node. It answers from memory, while Run
// keeps that current, and is safe for concurrent use.
type Locator struct {
	cfg      Config
	subnets  []netip.Prefix
	own      []netip.Prefix // those of subnets whose address may name us
	internal bool           // we have an address that is not public
	view     atomic.Pointer[view]

	mu       sync.Mutex // guards what the view is made from
	polls    struct{ v4, v6 outside.Poll }
	sites    *Sites
	sitesErr error // why the sites file as it is now is not in service
	record   record
	cluster  nearCluster
	adviser  *advice.Client
}

// New returns a Locator for the network interfaces as they are now.
func New(cfg Config) (*Locator, error) {
	if cfg.From.IsValid() {
		return newLocator(cfg, nil), nil
	}
	links, err := systemLinks(cfg.Device)
	if err != nil {
		return nil, fmt.Errorf("cannot list the network interfaces: %w", err)
	}
	return newLocator(cfg, links), nil
}

func newLocator(cfg Config, links []link) *Locator {
	if cfg.Listen = canonical(cfg.Listen); !cfg.Listen.IsValid() {
		cfg.Listen = netip.IPv4Unspecified()
	}
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	at := cfg.Listen
	if cfg.From = canonical(cfg.From); cfg.From.IsValid() {
		at = cfg.From
	}
	l := &Locator{cfg: cfg, sites: cfg.Sites, subnets: ownSubnets(at, links)}
	if l.own = l.subnets; !at.IsUnspecified() {
		l.own = l.own[:1]
	}
	l.internal = slices.ContainsFunc(l.own, func(p netip.Prefix) bool { return isInternal(p.Addr()) })
	l.update(func() {})
	return l
}

// Self returns our own place, which is always known.
func (l *Locator) Self() place.Place { return l.view.Load().self.Site }

// Changed returns a channel that is closed once answers may have changed.
func (l *Locator) Changed() <-chan struct{} { return l.view.Load().changed }

// Allies returns the confederations in force.
func (l *Locator) Allies() ally.Rules { return l.view.Load().allies }

// SeenAs takes the word of a tracker or a peer on our outside address.
func (l *Locator) SeenAs(r outside.Report) {
	r.Addr, r.Peer = canonical(r.Addr), canonical(r.Peer)
	// A vote for a public address of our own counts, or any two liars would be a majority.
	if !r.Addr.IsGlobalUnicast() || holds(l.subnets, r.Addr) && isInternal(r.Addr) || holds(l.subnets, r.Peer) {
		return // it is on our side of any NAT
	}
	l.mu.Lock()
	poll := &l.polls.v6
	if r.Addr.Is4() {
		poll = &l.polls.v4
	}
	won, winner := poll.Add(r), poll.Winner()
	l.mu.Unlock()
	if !won {
		return
	}
	l.update(func() {})
	if l.cfg.Learned != nil {
		l.cfg.Learned(winner)
	}
}

// Package locate finds the places of hosts. Its sources are a sites file, an ISP's server, DNS,
// address databases and the claims of peers. Where none of them knows, it guesses from distance
// clusters, subnets and round trips.
package locate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"net/url"

	"hither/internal/core/ally"
	"hither/internal/core/externalip"
	"hither/internal/core/place"
	"hither/internal/locate/geo"
)

// Config names the sources of places. Every field is optional, but ISP and DNS need a Dialer.
type Config struct {
	// Listen is the address that we listen on. The zero or unspecified address stands for all.
	Listen netip.Addr
	// Device, if set, is the one network interface whose addresses are ours.
	Device string
	// From makes the Locator answer for the host with that address, and not for this one.
	From netip.Addr

	// Site is our own place, as the operator gave it.
	Site  place.Place
	Sites *Sites
	Geo   *geo.Set
	// Allies, if there are any, replace those that the ISP names.
	Allies ally.Rules
	// ISP is the directory of the ISP's ALTO server. If it is nil, DNS may name one.
	ISP    *url.URL
	DNS    DNS
	Dialer Dialer

	// Outside is our last known address beyond a NAT. Learned is called with each newer one.
	Outside netip.Addr
	Learned func(netip.Addr)
	Log     *slog.Logger
}

// A Locator says where this host and others are. It answers from memory, which Run keeps current.
// It is safe for concurrent use.
type Locator struct {
	cfg   Config
	host  ownAddrs
	state *state
}

// New returns a Locator. It reads the addresses of the network interfaces once.
func New(cfg Config) (*Locator, error) {
	if cfg.Dialer == nil && (cfg.ISP != nil || cfg.DNS.On) {
		return nil, errors.New("a locator that asks DNS or an ISP's server needs a Dialer")
	}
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
	cfg.Listen, cfg.From = cmp.Or(canonical(cfg.Listen), netip.IPv4Unspecified()), canonical(cfg.From)
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	host := newOwnAddrs(cmp.Or(cfg.From, cfg.Listen), links)
	return &Locator{cfg, host, newState(inputs{cfg: cfg, host: host, sites: cfg.Sites})}
}

// Run keeps the Locator current until ctx ends.
func (l *Locator) Run(ctx context.Context) { refresher{l.cfg, l.state}.run(ctx) }

// AskOnce asks every source once, about us and about addrs, and waits for the answers. It returns
// what went wrong. A short command calls it in place of Run.
func (l *Locator) AskOnce(ctx context.Context, addrs []netip.Addr) (faults []error) {
	return refresher{l.cfg, l.state}.askInTurn(ctx, addrs)
}

// Fault returns why the answers of some source may be out of date, or nil. It sends no request.
func (l *Locator) Fault() error { return l.state.fault() }

// Changed returns a channel that is closed once answers may have changed.
func (l *Locator) Changed() <-chan struct{} { return l.state.view.Load().changed }

// Self returns our own place, which is always known.
func (l *Locator) Self() place.Place { return l.state.view.Load().self.Site }

// Home returns what is known of this host, and its address beyond a NAT if it is behind one.
func (l *Locator) Home() (self Finding, external netip.Addr) {
	v := l.state.view.Load()
	return v.self, v.external
}

// IsOwn reports whether an address is one of this host's, as far as is known.
func (l *Locator) IsOwn(addr netip.Addr) bool {
	return addr == l.state.view.Load().external || l.host.has(addr)
}

// Allies returns the ally rules that are in force.
func (l *Locator) Allies() ally.Rules { return l.state.view.Load().allies }

// ReportExternalAddr counts a tracker's or a peer's report of our external address.
func (l *Locator) ReportExternalAddr(r externalip.Report) {
	r.Addr, r.Peer = canonical(r.Addr), canonical(r.Peer)
	// A reporter on our side of a NAT cannot see the external address. But a vote for a public
	// address of our own does count, since any two liars would otherwise be a majority.
	if !r.Addr.IsGlobalUnicast() || l.host.onSubnet(r.Addr) && isInternal(r.Addr) || l.host.onSubnet(r.Peer) {
		return
	}
	winner, changed := l.state.vote(r)
	if !changed {
		return
	}
	l.state.refresh()
	if l.cfg.Learned != nil {
		l.cfg.Learned(winner)
	}
}

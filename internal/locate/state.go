package locate

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"hither/internal/core/ally"
	"hither/internal/core/externalip"
	"hither/internal/core/place"
	"hither/internal/locate/altoclient"
)

// unnamedISP is the network of an ISP whose server does not say what it is called.
const unnamedISP = "isp"

// A state holds what the sources have said, and the view that follows from it. It is safe for
// concurrent use, and readers of the view take no lock.
type state struct {
	view atomic.Pointer[view]

	mu     sync.Mutex
	inputs inputs
}

func newState(in inputs) *state {
	s := &state{inputs: in}
	s.view.Store(s.inputs.view())
	return s
}

// update changes the inputs, replaces the view, and wakes those who wait on the old one.
func (s *state) update(change func(*inputs)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.inputs)
	next := s.inputs.view()
	last := s.view.Swap(next)
	close(last.changed)
	if last.self.Site != next.self.Site {
		s.inputs.cfg.Log.Info("found this host's place", "site", next.self.Site, "source", next.self.Source)
	}
}

// refresh replaces the view after a source has changed its own answers.
func (s *state) refresh() { s.update(func(*inputs) {}) }

// vote counts a report of our external address. It returns the address that has the majority, and
// whether that has changed.
func (s *state) vote(r externalip.Report) (winner netip.Addr, changed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	poll := &s.inputs.poll6
	if r.Addr.Is4() {
		poll = &s.inputs.poll4
	}
	changed = poll.Add(r)
	return poll.Winner(), changed
}

// setSitesFault records why the sites file cannot be read, or nil.
func (s *state) setSitesFault(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inputs.sitesFault = err
}

// fault returns why the answers of some source may be out of date, or nil.
func (s *state) fault() error {
	s.mu.Lock()
	sitesFault := s.inputs.sitesFault
	s.mu.Unlock()
	v := s.view.Load()
	return errors.Join(sitesFault, v.geo.Fault(), v.isp.Fault())
}

// await returns once done accepts the current view, or ctx ends.
func (s *state) await(ctx context.Context, done func(*view) bool) {
	for v := s.view.Load(); !done(v) && ctx.Err() == nil; v = s.view.Load() {
		select {
		case <-ctx.Done():
		case <-v.changed:
		}
	}
}

// inputs holds everything from which a view is made.
type inputs struct {
	cfg  Config
	host ownAddrs

	poll4, poll6 externalip.Poll
	sites        *Sites
	sitesFault   error // It says why the sites file on disk is not the one in use.
	record       record
	cluster      nearCluster
	isp          *altoclient.Client // It is nil while we have no ISP's server.
}

// view works out our place from the most trusted source that knows it.
func (in *inputs) view() *view {
	home := in.isp.Home()
	if in.cfg.From.IsValid() {
		home.Addr, home.Answer = netip.Addr{}, in.isp.Lookup(in.cfg.From)
	}
	v := &view{
		host: in.host, geo: in.cfg.Geo, sites: in.sites, cluster: in.cluster, isp: in.isp,
		allies:      firstRules(in.cfg.Allies, home.Allies, in.record.allies),
		alliesOfAll: slices.Concat(in.cfg.Allies, ownedBy(cmp.Or(home.Site.Network, unnamedISP), home.Allies)),
		changed:     make(chan struct{}),
	}
	var addrs []netip.Addr
	for _, p := range in.host.naming {
		addrs = append(addrs, p.Addr())
	}
	if external := in.externalAddrs(home.Addr); len(external) > 0 {
		v.external, addrs = external[0], append(addrs, external...)
	}

	f := in.firstInDatabases(addrs)
	listed := slices.IndexFunc(addrs, func(addr netip.Addr) bool { _, ok := in.sites.Lookup(addr); return ok })
	switch {
	case in.cfg.Site.Known():
		f = f.at(in.cfg.Site, ByFlag)
	case listed >= 0:
		site, _ := in.sites.Lookup(addrs[listed])
		f, v.interfaceListed = f.at(site, BySites), listed < len(in.host.naming)
		f.Addr = addrs[listed]
	case home.Site.Known():
		f = f.at(home.Site.Refine(in.record.site), ByISP)
	case in.record.site.Known():
		f = f.at(in.record.site, ByDNS)
	case f.Site.Known(): // A database has placed us.
	case home.Local:
		f = f.at(place.Place{Network: unnamedISP}, ByISP)
	case in.cluster.site.Known():
		f = f.at(in.cluster.site, ByCluster)
	default:
		f = f.at(subnetPlace(in.host.naming[0]), BySubnet)
	}
	v.self = f
	v.takesClaims = isNamed(f.Site) && f.Source != BySites && !in.sites.defines(f.Site)
	return v
}

// externalAddrs returns the addresses at which others see us, without those of our own subnets.
func (in *inputs) externalAddrs(byISP netip.Addr) []netip.Addr {
	addrs := []netip.Addr{in.poll4.Winner(), in.poll6.Winner(), byISP}
	if !cmp.Or(addrs[0], addrs[1]).IsValid() {
		addrs = append(addrs, in.cfg.Outside)
	}
	return slices.DeleteFunc(addrs, func(addr netip.Addr) bool { return !addr.IsGlobalUnicast() || in.host.onSubnet(addr) })
}

// firstInDatabases returns what the databases say of the first of addrs that they know.
func (in *inputs) firstInDatabases(addrs []netip.Addr) Finding {
	for _, addr := range addrs {
		if f := findingOf(addr, in.cfg.Geo.Lookup(addr)); f.Site.Known() || f.Geo != (place.Geo{}) {
			return f
		}
	}
	return Finding{Addr: addrs[0]}
}

// firstRules returns the first list that is not empty.
func firstRules(lists ...ally.Rules) ally.Rules {
	for _, rules := range lists {
		if len(rules) > 0 {
			return rules
		}
	}
	return nil
}

// ownedBy returns a copy of rules in which those that name no owner hold only for network.
func ownedBy(network string, rules ally.Rules) ally.Rules {
	rules = slices.Clone(rules)
	for i := range rules {
		rules[i].For = cmp.Or(rules[i].For, network)
	}
	return rules
}

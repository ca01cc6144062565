package isp

import (
	"fmt"
	"net/netip"
	"time"

	"hither/internal/base/serve"
	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/locate"
	"hither/internal/server/isp/routes"
)

const (
	// DefaultRateLimit is in requests a second. It leaves room for the many clients behind one NAT.
	DefaultRateLimit = 100
	// burst is how much of its rate an asker can save up. It lets the clients behind one address
	// all start at once.
	burst = 20 * time.Second
	// MaxPublishedSites bounds the cost map, which has an entry for each pair of them.
	MaxPublishedSites = 1000
)

// Config is what an operator says about the answers. Routes and sockets are configured apart from it.
type Config struct {
	Local   []netip.Prefix // the network's own prefixes, the same as in the routes' policy
	Sites   *locate.Sites  // may be nil
	Network string         // the network's name, which replaces the one in Sites
	AS      place.ASN      // names the network if neither Network nor Sites does

	URL         string // the directory's URL, which DNS gives to hosts; may be empty
	Allies      ally.Rules
	PeeringPref uint32 // the lowest preference that marks a route as a peering, or 0 to mark none
	PublishMap  bool   // whether askers learn the areas and PoPs of others

	Allow     serve.Prefixes // askers that are served although they are not local
	Proxies   serve.Proxies  // reverse proxies that are trusted to name their clients
	Resolvers serve.Prefixes // DNS resolvers that are trusted to name their clients' subnets
	Monitors  serve.Prefixes // askers that may see the metrics and the details of the health
	RateLimit float64        // requests a second from one asker, or 0 for no limit
}

// A Policy is a Config that has been checked and indexed. It does not change.
type Policy struct {
	Config
	topology *topology
}

// NewPolicy checks and indexes cfg. The policy keeps the slices of cfg, so the caller must not change them.
func NewPolicy(cfg Config) (*Policy, error) {
	p := &Policy{cfg, newTopology(cfg)}
	if n := len(p.topology.sites()); cfg.PublishMap && n > MaxPublishedSites {
		return nil, fmt.Errorf("there are %d sites, and --publish-map takes at most %d; merge some, or leave it off", n, MaxPublishedSites)
	}
	return p, nil
}

// Warnings lists the settings that work, but are probably not what the operator meant.
func (p *Policy) Warnings() (warnings []string) {
	t := p.topology
	if p.Sites != nil && t.rows == 0 {
		warnings = append(warnings, "no row of the sites file is in a --local prefix, so it places no host of this network")
	}
	if t.renamed != "" {
		warnings = append(warnings, fmt.Sprintf("--network %s replaces %s, which the sites file names; write its sites like %[1]s/north/turin", p.Network, t.renamed))
	}
	if t.several && !p.PublishMap {
		warnings = append(warnings, "the sites file names several networks, and any host can learn which one a local address is in; to keep that secret, write its sites like as64500/turin")
	}
	if p.PublishMap && p.Sites == nil {
		warnings = append(warnings, "--publish-map has no map to publish without --sites")
	}
	return warnings
}

func (p *Policy) rate() serve.Rate { return serve.Rate{PerSecond: p.RateLimit, Burst: burst} }

// serves reports whether addr is one of the hosts that the server answers: a local one, or one
// that the operator allows.
func (p *Policy) serves(table *routes.Service, addr netip.Addr) bool {
	return addr.IsValid() && table.Rate(addr).Local || p.Allow.Contains(addr)
}

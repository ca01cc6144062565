package isp

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"hither/internal/core/place"
)

// A topology holds the places of the hosts that are served: every local address,
// and the allowed ones that the sites file lists.
type topology struct {
	table   bart.Table[place.Place]
	network string // It is the name that all local addresses share, if they do.
	rows    int    // It counts the rows of the sites file that bear on local addresses.
	several bool   // Those rows name several networks, and Config.Network does not replace them.
	renamed string // It is a network in those rows that Config.Network has replaced.
}

func newTopology(cfg Config) *topology {
	var rows, local bart.Table[place.Place]
	for prefix, site := range cfg.Sites.All() {
		rows.Insert(prefix, site)
	}
	t := new(topology)
	for _, prefix := range cfg.Allow {
		copyWithin(&t.table, &rows, prefix)
	}
	for _, prefix := range cfg.Local {
		copyWithin(&local, &rows, prefix)
	}
	t.rows = local.Size()
	t.several = t.rows > 0 && cfg.Network == "" && soleNetwork(&local) == ""
	unlisted := place.Place{Network: cmp.Or(cfg.Network, soleNetwork(&local), cfg.AS.Network())}
	for _, prefix := range cfg.Local {
		if _, listed := local.LookupPrefix(prefix); !listed {
			local.Insert(prefix, unlisted)
		}
	}
	for prefix, site := range local.AllSorted() {
		if cfg.Network != "" && site.Network != cfg.Network {
			t.renamed, site.Network = site.Network, cfg.Network
		}
		t.table.Insert(prefix, site)
	}
	t.network = cmp.Or(cfg.Network, soleNetwork(&local))
	return t
}

// copyWithin copies everything that the table from says about the addresses in prefix.
func copyWithin(to, from *bart.Table[place.Place], prefix netip.Prefix) {
	if site, ok := from.LookupPrefix(prefix); ok {
		to.Insert(prefix, site)
	}
	for inner, site := range from.Subnets(prefix) {
		to.Insert(inner, site)
	}
}

// soleNetwork returns the network of all the places, or "" if they differ.
func soleNetwork(table *bart.Table[place.Place]) (network string) {
	first := true
	for _, site := range table.All() {
		if !first && site.Network != network {
			return ""
		}
		first, network = false, site.Network
	}
	return network
}

// of returns the place of one address.
func (t *topology) of(addr netip.Addr) place.Place {
	site, _ := t.table.Lookup(addr)
	return site
}

// covering returns the place of the longest row that covers all of prefix. Longer rows may put
// parts of prefix elsewhere.
func (t *topology) covering(prefix netip.Prefix) place.Place {
	site, _ := t.table.LookupPrefix(prefix)
	return site
}

// common returns the levels of place that every address of subnet shares. It also reports whether all those
// addresses are at the same place.
func (t *topology) common(subnet netip.Prefix) (site place.Place, uniform bool) {
	for inner := range t.table.Subnets(subnet) {
		if inner == subnet {
			continue
		}
		low, high := halves(subnet)
		a, uniformA := t.common(low)
		if !a.Known() {
			return a, false
		}
		b, uniformB := t.common(high)
		return shared(a, b), uniformA && uniformB && a == b
	}
	return t.covering(subnet), true
}

// halves splits a prefix into the two that are one bit longer.
func halves(p netip.Prefix) (low, high netip.Prefix) {
	bytes := p.Addr().AsSlice()
	bytes[p.Bits()/8] |= 0x80 >> (p.Bits() % 8)
	upper, _ := netip.AddrFromSlice(bytes)
	return netip.PrefixFrom(p.Addr(), p.Bits()+1), netip.PrefixFrom(upper, p.Bits()+1)
}

// shared returns the levels that a and b have in common.
func shared(a, b place.Place) place.Place {
	switch a.TierOf(b) {
	case place.PoP:
		return a
	case place.Area:
		return place.Place{Network: a.Network, Area: a.Area}
	case place.Network:
		return place.Place{Network: a.Network}
	}
	return place.Place{}
}

// prefixes returns the prefixes of the table, in the order of Prefix.Compare.
func (t *topology) prefixes() (all []netip.Prefix) {
	for prefix := range t.table.All() {
		all = append(all, prefix)
	}
	slices.SortFunc(all, netip.Prefix.Compare)
	return all
}

// sites returns the prefixes of each place, in order.
func (t *topology) sites() map[place.Place][]netip.Prefix {
	sites := map[place.Place][]netip.Prefix{}
	for prefix, site := range t.table.AllSorted() {
		sites[site] = append(sites[site], prefix)
	}
	return sites
}

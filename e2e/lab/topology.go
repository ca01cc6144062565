package lab

import (
	"fmt"
	"net/netip"
	"time"
)

// A Layout describes the network of a benchmark.
type Layout struct {
	Sites   []int // Each site has this many hosts. The origin has a site of its own.
	Regions int   // The sites are dealt into this many regions, if it is not zero.

	Uplink, Downlink Mbit          // These limit what each host sends and receives.
	OriginUplink     Mbit          // This limits what the origin sends.
	Border           Mbit          // This limits what enters each site.
	RoundTrip        time.Duration // This is the round trip between any two sites.
}

// A Topology is the hosts and borders of a Layout. A host's address is 10.REGION.SITE.HOST,
// so every border is the edge of a prefix. Region 0 is for sites in no region.
type Topology struct {
	Tracker, Origin Host
	// There is one slice for each site.
	Hosts [][]Host
	// This is the content of a file for --sites.
	SitesFile []byte

	OriginBorder               Border
	SiteBorders, RegionBorders []Border
}

func prefix(region, site, bits int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(region), byte(site), 0}), bits)
}

// Build adds the sites, hosts and borders of a layout to an empty network.
func (n *Network) Build(layout Layout) (*Topology, error) {
	t := new(Topology)
	if err := t.addOrigin(n, layout); err != nil {
		return nil, err
	}
	for i, hosts := range layout.Sites {
		region, place := 0, fmt.Sprint("site", i+1)
		if layout.Regions > 0 {
			region = 1 + i%layout.Regions
			place = fmt.Sprintf("region%d/%s", region, place)
		}
		site, err := n.AddSite(prefix(region, i+1, 24), layout.Border)
		if err != nil {
			return nil, err
		}
		t.label(site, place)
		if err := layout.delay(site); err != nil {
			return nil, err
		}
		if err := t.populate(site, hosts, layout); err != nil {
			return nil, err
		}
	}
	for i := range min(layout.Regions, len(layout.Sites)) {
		border, err := n.AddBorder(prefix(i+1, 0, 16))
		if err != nil {
			return nil, err
		}
		t.RegionBorders = append(t.RegionBorders, border)
	}
	return t, nil
}

// addOrigin adds the site of the origin and the tracker.
func (t *Topology) addOrigin(network *Network, layout Layout) error {
	site, err := network.AddSite(prefix(0, 0, 24), 0)
	if err != nil {
		return err
	}
	t.label(site, "origin")
	if err := layout.delay(site); err != nil {
		return err
	}
	t.Tracker, err = site.AddHost(0)
	if err != nil {
		return err
	}
	t.Origin, err = site.AddHost(layout.OriginUplink)
	if err != nil {
		return err
	}
	t.OriginBorder, err = network.AddBorder(netip.PrefixFrom(t.Origin.Addr.Addr(), 32))
	return err
}

// delay gives a site its half of a round trip.
func (l Layout) delay(site *Site) error {
	if l.RoundTrip == 0 {
		return nil
	}
	return site.Delay(l.RoundTrip / 2)
}

func (t *Topology) populate(site *Site, n int, layout Layout) error {
	border, err := site.network.AddBorder(site.Prefix)
	if err != nil {
		return err
	}
	hosts := make([]Host, n)
	for i := range hosts {
		hosts[i], err = site.addHost(layout.Uplink, layout.Downlink)
		if err != nil {
			return err
		}
	}
	t.Hosts, t.SiteBorders = append(t.Hosts, hosts), append(t.SiteBorders, border)
	return nil
}

func (t *Topology) label(site *Site, place string) {
	t.SitesFile = fmt.Appendf(t.SitesFile, "%s,%s\n", site.Prefix, place)
}

package main

import (
	"fmt"
	"net/netip"
	"time"

	"hither/e2e/lab"
)

// A topology is a scenario's network. A host's address is 10.REGION.SITE.HOST,
// so every border is the edge of a prefix. Region 0 is for sites in no region.
type topology struct {
	tracker, origin lab.Host
	// There is one slice for each site.
	hosts     [][]lab.Host
	sitesFile []byte

	originBorder               lab.Border
	siteBorders, regionBorders []lab.Border
}

func prefix(region, site, bits int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(region), byte(site), 0}), bits)
}

func newTopology(network *lab.Network, sc scenario) (*topology, error) {
	t := new(topology)
	if err := t.addOrigin(network, sc.shape); err != nil {
		return nil, err
	}
	for i, hosts := range sc.sites {
		region, place := 0, fmt.Sprint("site", i+1)
		if sc.regions > 0 {
			region = 1 + i%sc.regions
			place = fmt.Sprintf("region%d/%s", region, place)
		}
		site, err := network.AddSite(prefix(region, i+1, 24), sc.border)
		if err != nil {
			return nil, err
		}
		t.label(site, place)
		if err := delay(site, sc.roundTrip); err != nil {
			return nil, err
		}
		if err := t.populate(network, site, hosts, sc.uplink); err != nil {
			return nil, err
		}
	}
	for i := range min(sc.regions, len(sc.sites)) {
		border, err := network.AddBorder(prefix(i+1, 0, 16))
		if err != nil {
			return nil, err
		}
		t.regionBorders = append(t.regionBorders, border)
	}
	return t, nil
}

// addOrigin adds the site of the first seed and the tracker.
func (t *topology) addOrigin(network *lab.Network, s shape) error {
	site, err := network.AddSite(prefix(0, 0, 24), 0)
	if err != nil {
		return err
	}
	t.label(site, "origin")
	if err := delay(site, s.roundTrip); err != nil {
		return err
	}
	t.tracker, err = site.AddHost(0)
	if err != nil {
		return err
	}
	t.origin, err = site.AddHost(s.uplink)
	if err != nil {
		return err
	}
	t.originBorder, err = network.AddBorder(netip.PrefixFrom(t.origin.Addr.Addr(), 32))
	return err
}

// delay gives a site its half of a round trip.
func delay(site *lab.Site, roundTrip time.Duration) error {
	if roundTrip == 0 {
		return nil
	}
	return site.Delay(roundTrip / 2)
}

func (t *topology) populate(network *lab.Network, site *lab.Site, n int, uplink lab.Mbit) error {
	border, err := network.AddBorder(site.Prefix)
	if err != nil {
		return err
	}
	hosts := make([]lab.Host, n)
	for i := range hosts {
		hosts[i], err = site.AddHost(uplink)
		if err != nil {
			return err
		}
	}
	t.hosts, t.siteBorders = append(t.hosts, hosts), append(t.siteBorders, border)
	return nil
}

func (t *topology) label(site *lab.Site, place string) {
	t.sitesFile = fmt.Appendf(t.sitesFile, "%s,%s\n", site.Prefix, place)
}

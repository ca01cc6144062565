package locate

import (
	"cmp"
	"net/netip"

	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/locate/geo"
)

// A Source is what gave a place.
type Source string

// These are the sources.
const (
	ByFlag    Source = "flag"
	BySites   Source = "sites"
	ByISP     Source = "isp"
	ByDNS     Source = "dns"
	ByGeo     Source = "geo"
	ByClaim   Source = "claim"
	ByCluster Source = "cluster"
	BySubnet  Source = "subnet"
)

// Guessed reports whether s only guesses, for lack of a source that knows. The name of such a place
// means nothing to other hosts.
func (s Source) Guessed() bool { return s == ByCluster || s == BySubnet }

// A Finding is all that is known of where a host is.
type Finding struct {
	Addr   netip.Addr
	Site   place.Place
	Source Source // It is what gave Site.
	ASN    place.ASN
	Name   string // It names the AS, and is unchecked text.
	Geo    place.Geo
	// SiteFile and GeoFile name the databases that gave Site and Geo, if any did.
	SiteFile, GeoFile string
}

func findingOf(addr netip.Addr, r geo.Record) Finding {
	return Finding{Addr: addr, Site: r.Site, Source: ByGeo, ASN: r.ASN, Name: r.Name, Geo: r.Geo, SiteFile: r.SiteFrom, GeoFile: r.GeoFrom}
}

// at returns f with the site that a better source gives.
func (f Finding) at(site place.Place, source Source) Finding {
	if asn := site.ASN(); asn != 0 && asn != f.ASN {
		f.ASN, f.Name = asn, ""
	}
	f.Site, f.Source, f.SiteFile = site, source, ""
	return f
}

// priority returns the host's priority as an ally, or 0. A rule may name its network or its AS.
func (f Finding) priority(own string, allies ally.Rules, content ally.Content) place.Priority {
	if len(allies) == 0 {
		return 0
	}
	return cmp.Or(allies.Priority(own, f.Site.Network, content), allies.Priority(own, f.ASN.Network(), content))
}

package diagnosis

import (
	"fmt"
	"net/netip"
)

// A PlaceState is where the node is, and who says so.
type PlaceState struct {
	Site    string `json:"site"`
	Source  string `json:"source"`
	Address string `json:"address"`
	Outside string `json:"outside_address,omitempty" doc:"Beyond a NAT"`
}

func (r *Report) judgePlace(h Home) {
	r.Place = PlaceState{Site: h.Site.String(), Source: h.Source, Address: h.Addr.String()}
	if h.Outside.IsValid() {
		r.Place.Outside = h.Outside.String()
	}
	for _, fault := range h.Faults {
		r.add(Problem, "source-failed", withCause("a source of places failed", fault),
			"check --isp and --dns, and that the server serves this address; --isp off asks neither")
	}
	switch file := h.Sites; {
	case file == nil && h.Guessed:
		r.add(Advice, "no-place", fmt.Sprintf("no source names this host's place, so only hosts in its %s are mates", h.Source),
			"that will do for one LAN; otherwise give --site PLACE or --sites FILE, or run hither geo update")
	case file == nil:
	case !file.Row.Known():
		// A file may be meant only for other networks, if something else places this one.
		r.add(problemIf(h.Guessed || file.HasNetwork), "not-in-sites",
			fmt.Sprintf("no row of the sites file holds %s, so hosts that use the file do not know where this one is", h.Addr),
			fmt.Sprintf("add a row like %s to the file, on every host", h.exampleRow()))
	case file.Row.Refine(h.Site) != h.Site:
		r.add(Problem, "site-contradicts-sites",
			fmt.Sprintf("--site says %s, but hosts that use the sites file place this one in %s", h.Site, file.Row),
			"drop --site, or correct the file")
	}
	if !h.Imports {
		r.add(Advice, "import-rule-off", "the import rule is off, so this host fetches across borders what its mates have",
			"drop --locality off and --import-rule off")
	}
}

// exampleRow returns a row of a sites file for a LAN of the usual size.
func (h Home) exampleRow() string {
	bits, site := 64, h.Site.String()
	if h.Addr.Is4() {
		bits = 24
	}
	if h.Guessed {
		site = "PLACE"
	}
	return fmt.Sprintf("%s,%s", netip.PrefixFrom(h.Addr, bits).Masked(), site)
}

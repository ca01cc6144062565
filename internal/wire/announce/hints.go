package announce

import (
	"net/url"
	"strings"
)

// MaxAllies is how many allied networks a client may name.
const MaxAllies = 16

const (
	siteKey   = "hither_site"
	alliesKey = "hither_allies"
)

// Hints are what a Hither client adds to its query, so that Hither's tracker can
// sort for it. Other trackers ignore them. They are unchecked text.
type Hints struct {
	Site   string
	Allies []string // Allies are networks, with the most preferred first.
}

// ParseHints reads the hints in a raw query. It allocates only if there are some.
func ParseHints(query string) (h Hints) {
	for pair := range strings.SplitSeq(query, "&") {
		switch key, value, _ := strings.Cut(pair, "="); key {
		case siteKey:
			h.Site, _ = url.QueryUnescape(value)
		case alliesKey:
			if list, _ := url.QueryUnescape(value); list != "" {
				h.Allies = strings.SplitN(list, ",", MaxAllies+1)
				h.Allies = h.Allies[:min(len(h.Allies), MaxAllies)]
			}
		}
	}
	return h
}

// appendTo returns query with the hints at its end.
func (h Hints) appendTo(query string) string {
	allies := strings.Join(h.Allies[:min(len(h.Allies), MaxAllies)], ",")
	for _, pair := range [][2]string{{siteKey, h.Site}, {alliesKey, allies}} {
		if pair[1] != "" {
			query += "&" + pair[0] + "=" + escape(pair[1])
		}
	}
	return strings.TrimPrefix(query, "&")
}

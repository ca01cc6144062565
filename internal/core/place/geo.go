package place

// Geo is where on Earth a host is. A field that is not known is empty.
type Geo struct {
	Region    string // It is a code of ISO 3166-2, such as US-WA.
	Country   string // It is a code of ISO 3166-1 alpha-2, such as US.
	Continent string // It is AF, AN, AS, EU, NA, OC or SA.
}

// TierOf returns how near h is to g, for hosts in different networks.
func (g Geo) TierOf(h Geo) Tier {
	switch {
	case g.Region != "" && g.Region == h.Region:
		return Region
	case g.Country != "" && g.Country == h.Country:
		return Country
	case g.Continent != "" && g.Continent == h.Continent:
		return Continent
	}
	return World
}

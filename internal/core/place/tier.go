package place

// A Tier is a class of distance. A lower tier is nearer.
type Tier uint8

// These are the tiers, nearest first. The first three lie inside one network.
const (
	PoP Tier = iota
	Area
	Network
	Ally
	Region
	Country
	Continent
	World

	// Tiers is the number of tiers.
	Tiers = int(World) + 1
)

var tierNames = [Tiers]string{"pop", "area", "network", "ally", "region", "country", "continent", "world"}

func (t Tier) String() string { return tierNames[t] }

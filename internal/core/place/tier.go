package place

// A Tier is a class of distance. A lower tier is nearer.
type Tier uint8

// The tiers, nearest first. The first three lie inside one network.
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

// A Cost orders peers: lower is cheaper, and equal costs are equally good.
type Cost uint32

// Cost returns the cost of a peer of which nothing but the tier is known. The
// gaps between tiers leave room for finer ratings.
func (t Tier) Cost() Cost { return Cost(t) << 24 }

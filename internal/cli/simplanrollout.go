package cli

import (
	"cmp"
	"slices"
	"time"

	"hither/internal/sim"
	"hither/internal/sim/world"
	"hither/internal/store/create"
)

const (
	// maxPlanFile is far more than the most sites can fill.
	maxPlanFile = 1 << 20
	// The simulator keeps a route and a count for each pair of sites, and some
	// state for each piece at each host. These keep that within a few GB.
	maxPlanSites      = 256
	maxPlanHosts      = 10_000
	maxPlanPieces     = 1 << 16
	maxPlanHostPieces = 25_000_000
	// Simulated time passes in steps of at most a quarter of a second.
	maxPlanFloor   = 24 * time.Hour
	maxPlanArrival = time.Hour
	// Any of these sizes at any of these speeds takes a time that fits a
	// time.Duration. A value outside them has most likely lost its unit.
	minPlanSize, maxPlanSize   = 1e6, 1e12
	minPlanSpeed, maxPlanSpeed = world.Kbit, 10_000 * world.Gbit
	maxPlanPrice               = 1_000_000
)

const planLimits = `A plan has at most 10,000 hosts in 256 sites, 1TB in 65,536 pieces, and 25 million
for hosts times pieces. Its links must be able to deliver within a day.`

// A plan is a rollout that a user has described.
type plan struct {
	sim.Rollout
	currency string // the sign on its prices, if they have one
}

// parsePlan reads the plan in data, and errors call the file name.
func parsePlan(name string, data []byte) (plan, error) {
	f, err := readPlanFile(name, data)
	if err != nil {
		return plan{}, err
	}
	if err := f.checkComplete(); err != nil {
		return plan{}, err
	}
	p := plan{Rollout: sim.Rollout{
		Size:        f.top.size,
		PieceLength: int(cmp.Or(f.top.pieceLength, create.ChoosePieceLength(f.top.size))),
		Arrival:     f.top.arrival,
		Origin:      sim.Group{Place: f.origin.group.Place, Up: f.from(f.origin, "up").group.Up},
	}}
	for _, t := range f.sites {
		if err := f.addSite(&p, t); err != nil {
			return plan{}, err
		}
	}
	return p, f.checkScale(p.Rollout)
}

// from returns the table that gives t its value of key.
func (f *planFile) from(t *planTable, key string) *planTable {
	if t.has(key) {
		return t
	}
	return f.top
}

func (f *planFile) checkComplete() error {
	last := f.lineAt(max(len(f.content)-1, 0))
	switch {
	case !f.top.has("size"):
		return f.errorf(1, "size is missing; start the file with a line like %s, or see hither sim plan --example", planSamples["size"])
	case f.origin == nil:
		return f.errorf(last, "the file ends with no origin; add [origin] with the place of the first copy")
	case len(f.sites) == 0:
		return f.errorf(last, "the file ends with no site; add [[site]] with a place and its hosts")
	}
	for _, t := range append([]*planTable{f.origin}, f.sites...) {
		for _, key := range []string{"place", "hosts", "up"} {
			if slices.Contains(planKeys[t.name], key) && !f.from(t, key).has(key) {
				return f.errorf(t.line, "this %s has no %s; add one like %s", t.name, key, planSamples[key])
			}
		}
	}
	return nil
}

func (f *planFile) addSite(p *plan, t *planTable) error {
	g, priced := t.group, f.from(t, "price")
	g.Up, g.Down, g.Border = f.from(t, "up").group.Up, f.from(t, "down").group.Down, f.from(t, "border").group.Border
	g.Price = priced.group.Price
	if i := slices.IndexFunc(p.Sites, func(other sim.Group) bool { return other.Place == g.Place }); i >= 0 {
		return f.errorf(t.lines["place"], "site %v is already on line %d; merge the two, or rename one", g.Place, f.sites[i].lines["place"])
	}
	if p.currency = cmp.Or(p.currency, priced.currency); priced.currency != "" && priced.currency != p.currency {
		return f.errorf(priced.lines["price"], "this price is in %s and another in %s; use one currency", priced.currency, p.currency)
	}
	if p.Sites = append(p.Sites, g); p.Hosts() > maxPlanHosts {
		return f.errorf(t.lines["hosts"], "this makes %d hosts, and the limit is %d; plan some sites apart", p.Hosts(), maxPlanHosts)
	}
	return nil
}

// checkScale refuses a rollout that would fill memory or never end.
func (f *planFile) checkScale(r sim.Rollout) error {
	pieces := (r.Size + int64(r.PieceLength) - 1) / int64(r.PieceLength)
	if most := int64(min(maxPlanPieces, maxPlanHostPieces/r.Hosts())); pieces > most {
		enough := size(r.PieceLength)
		for int64(enough)*most < r.Size {
			enough *= 2
		}
		way := `set piece-length = "` + enough.String() + `"`
		if _, err := parsePieceLength(enough.String()); err != nil {
			way = "plan a smaller size or fewer hosts"
		}
		return f.errorf(cmp.Or(f.top.lines["piece-length"], f.top.lines["size"]),
			"this makes %d pieces, and the limit for so many hosts is %d; %s", pieces, most, way)
	}
	if floor := r.Floor(); floor > maxPlanFloor {
		return f.errorf(f.top.lines["size"], "this size needs at least %.1f days on these links, and the limit is one; check the units of the size and the speeds",
			floor.Hours()/24)
	}
	return nil
}

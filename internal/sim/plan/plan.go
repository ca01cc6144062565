// Package plan reads a plan: a TOML file in which a user describes a rollout to their own sites,
// for the simulator to run. Every error names the file, the line and a way to mend it.
package plan

import (
	"cmp"
	_ "embed"
	"slices"
	"time"

	"hither/internal/base/bytesize"
	"hither/internal/content"
	"hither/internal/sim"
	"hither/internal/sim/world"
)

const (
	// MaxFileSize is far more than the largest number of sites can fill.
	MaxFileSize = 1 << 20
	// The simulator keeps a route and a count for each pair of sites, and some state for each
	// piece at each host. These limits keep that within a few GB.
	maxSites      = 256
	maxHosts      = 10_000
	maxPieces     = 1 << 16
	maxHostPieces = 25_000_000
	// Simulated time passes in steps of at most a quarter of a second, so these limits bound
	// the number of steps.
	maxFloor   = 24 * time.Hour
	maxArrival = time.Hour
	// Any of these sizes at any of these speeds takes a time that fits a time.Duration. A value
	// outside them has most likely lost its unit.
	minSize, maxSize   = 1e6, 1e12
	minSpeed, maxSpeed = world.Kbit, 10_000 * world.Gbit
	// maxPrice leaves room for currencies with a very small unit.
	maxPrice = 1_000_000
)

// Limits tells a user how large a plan may be.
const Limits = `A plan has at most 10,000 hosts in 256 sites, 1TB in 65,536 pieces, and 25 million
for hosts times pieces. Its links must be able to deliver within a day.`

// Example is a plan with comments, for a user to start from.
//
//go:embed example.toml
var Example string

// A Plan is a rollout that a user has described.
type Plan struct {
	sim.Rollout
	// Currency is the sign on the plan's prices, if they have one.
	Currency string
}

// Parse reads the plan in data. Errors call the file by name.
func Parse(name string, data []byte) (Plan, error) {
	d, err := readDocument(name, data)
	if err != nil {
		return Plan{}, err
	}
	if err := d.checkComplete(); err != nil {
		return Plan{}, err
	}
	p := Plan{Rollout: sim.Rollout{
		Size:        d.top.size,
		PieceLength: int(cmp.Or(d.top.pieceLength, content.ChoosePieceLength(d.top.size))),
		Arrival:     d.top.arrival,
		Origin:      sim.Group{Place: d.origin.group.Place, Up: d.sourceOf(d.origin, "up").group.Up},
	}}
	for _, t := range d.sites {
		if err := d.addSite(&p, t); err != nil {
			return Plan{}, err
		}
	}
	return p, d.checkScale(p.Rollout)
}

// sourceOf returns t if it sets key, and otherwise the top of the file, which holds the defaults.
func (d *document) sourceOf(t *table, key string) *table {
	if t.has(key) {
		return t
	}
	return d.top
}

// checkComplete fails if the document lacks a table or a key that has no default.
func (d *document) checkComplete() error {
	switch {
	case !d.top.has("size"):
		return d.Errorf(1, "size is missing; start the file with a line like %s, or see hither sim plan --example", sampleLines["size"])
	case d.origin == nil:
		return d.Errorf(d.LastLine(), "the file ends with no origin; add [origin] with the place of the first copy")
	case len(d.sites) == 0:
		return d.Errorf(d.LastLine(), "the file ends with no site; add [[site]] with a place and its hosts")
	}
	for _, t := range append([]*table{d.origin}, d.sites...) {
		for _, key := range []string{"place", "hosts", "up"} {
			if slices.Contains(keysOf[t.kind], key) && !d.sourceOf(t, key).has(key) {
				return d.Errorf(t.line, "this %s has no %s; add one like %s", t.kind, key, sampleLines[key])
			}
		}
	}
	return nil
}

// addSite applies the defaults to a site's table, and adds the site to p.
func (d *document) addSite(p *Plan, t *table) error {
	g, priced := t.group, d.sourceOf(t, "price")
	g.Up = d.sourceOf(t, "up").group.Up
	g.Down = d.sourceOf(t, "down").group.Down
	g.Border = d.sourceOf(t, "border").group.Border
	g.Price = priced.group.Price
	if i := slices.IndexFunc(p.Sites, func(other sim.Group) bool { return other.Place == g.Place }); i >= 0 {
		return d.Errorf(t.lines["place"], "site %v is already on line %d; merge the two, or rename one", g.Place, d.sites[i].lines["place"])
	}
	p.Currency = cmp.Or(p.Currency, priced.currency)
	if priced.currency != "" && priced.currency != p.Currency {
		return d.Errorf(priced.lines["price"], "this price is in %s and another in %s; use one currency", priced.currency, p.Currency)
	}
	p.Sites = append(p.Sites, g)
	if p.Hosts() > maxHosts {
		return d.Errorf(t.lines["hosts"], "this makes %d hosts, and the limit is %d; plan some sites apart", p.Hosts(), maxHosts)
	}
	return nil
}

// checkScale refuses a rollout whose simulation would fill memory or never end.
func (d *document) checkScale(r sim.Rollout) error {
	pieces := (r.Size + int64(r.PieceLength) - 1) / int64(r.PieceLength)
	if limit := int64(min(maxPieces, maxHostPieces/r.Hosts())); pieces > limit {
		longEnough := int64(r.PieceLength)
		for longEnough*limit < r.Size {
			longEnough *= 2
		}
		advice := `set piece-length = "` + bytesize.Format(longEnough) + `"`
		if content.CheckPieceLength(longEnough) != nil {
			advice = "plan a smaller size or fewer hosts"
		}
		return d.Errorf(cmp.Or(d.top.lines["piece-length"], d.top.lines["size"]),
			"this makes %d pieces, and the limit for so many hosts is %d; %s", pieces, limit, advice)
	}
	if floor := r.Floor(); floor > maxFloor {
		return d.Errorf(d.top.lines["size"], "this size needs at least %.1f days on these links, and the limit is one; check the units of the size and the speeds",
			floor.Hours()/24)
	}
	return nil
}

package sim

import (
	"fmt"
	"time"

	"hither/internal/core/place"
	"hither/internal/sim/world"
)

// The image and the hosts' speed are those of the benchmark that Uber reports
// for Kraken. The piece size, and a single origin, are our assumptions.
const (
	fleetImage = 3e9
	fleetPiece = 4 << 20
	fleetRate  = world.Rate(300e6)
	fleetZones = 3 // A region has this many zones.
	// A quick run has this many times fewer hosts, and its zones are still too large for a mesh.
	quickFleet = 25
)

// Fleet returns rollouts of an image to the zones of one region, and of three. It then returns the
// first of them as a cold pull.
func Fleet(quick bool) []Scenario {
	return []Scenario{
		fleet(2600, 1, quick).Scenario("hosts-2600"),
		fleet(10_000, 3, quick).Scenario("hosts-10000"),
		coldPull{Rollout: fleet(2600, 1, quick)}.scenario("origin-2600"),
	}
}

// fleet returns one rollout, with the hosts spread evenly over the zones.
func fleet(hosts, regions int, quick bool) Rollout {
	if quick {
		hosts /= quickFleet
	}
	r := Rollout{
		Size: fleetImage, PieceLength: fleetPiece, Arrival: time.Second,
		Origin: Group{Place: place.Place{Network: "fleet", Area: "region0", PoP: "registry"}, Up: fleetRate},
	}
	zones := regions * fleetZones
	for zone := range zones {
		at := place.Place{Network: "fleet", Area: fmt.Sprint("region", zone/fleetZones), PoP: fmt.Sprint("zone", zone)}
		r.Sites = append(r.Sites, Group{Place: at, Hosts: (hosts + zone) / zones, Up: fleetRate, Down: fleetRate})
	}
	return r
}

// Swarm returns the benchmark's default swarm, by which the simulator can be
// checked against real processes.
func Swarm(bool) []Scenario {
	r := Rollout{
		Size: 64 << 20, PieceLength: 256 << 10, Arrival: 200 * time.Millisecond,
		Origin: Group{Place: place.Place{Network: "origin"}, Up: 40 * world.Mbit},
	}
	for i := range 4 {
		r.Sites = append(r.Sites, Group{Place: place.Place{Network: fmt.Sprint("site", i)}, Hosts: 8, Up: 40 * world.Mbit})
	}
	return []Scenario{r.Scenario("default")}
}

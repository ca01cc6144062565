package overlay

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"hither/internal/core/place"
	"hither/internal/sim/weighted"
)

// A City is a point of the underlay, and one region of its country.
type City struct {
	Geo    place.Geo
	Weight float64 // It is the city's share of the peers, on any scale.
}

// An Underlay is the internet between cities.
type Underlay struct {
	Cities []City
	// RoundTrips holds the time from each city to each other, without the peers' access lines.
	RoundTrips [][]time.Duration
}

const (
	earthRadius      = 6371 // It is in kilometres.
	citiesPerCountry = 8
)

// roundTripOver follows the median, by distance, of the round trips that WonderNetwork
// measured between 230 cities in July 2020. The shorter a route is, the less direct it is.
func roundTripOver(kilometres float64) time.Duration {
	return time.Duration(0.17 * math.Pow(kilometres, 0.76) * float64(time.Millisecond))
}

// countries is our assumption of where Kad's peers were: most in southern Europe,
// a quarter in China, and few in the Americas.
var countries = []struct {
	code, continent     string
	percent             float64
	latitude, longitude float64
	radius              float64 // It is in degrees.
}{
	{"CN", "AS", 24, 31, 113, 8},
	{"ES", "EU", 18, 40, -4, 3.5},
	{"FR", "EU", 13, 47, 2, 3.5},
	{"IT", "EU", 11, 43, 12, 3},
	{"DE", "EU", 6, 51, 10, 3},
	{"PL", "EU", 4, 52, 19, 2.5},
	{"IL", "AS", 4, 32, 35, 0.7},
	{"BR", "SA", 4, -19, -46, 7},
	{"US", "NA", 4, 38, -95, 12},
	{"TW", "AS", 3, 24, 121, 1},
	{"AR", "SA", 2, -34, -62, 4},
	{"GB", "EU", 2, 53, -2, 2},
	{"PT", "EU", 2, 39.5, -8, 1.2},
	{"CA", "NA", 1, 47, -80, 5},
	{"JP", "AS", 1, 36, 138, 2.5},
	{"AU", "OC", 1, -32, 147, 5},
}

// Model returns an underlay in which round trips follow from distance on the globe.
func Model() *Underlay {
	u := new(Underlay)
	var points [][3]float64
	for _, c := range countries {
		for i := range citiesPerCountry { // The cities lie on a Fermat spiral, which fills a disc evenly.
			r, turn := c.radius*math.Sqrt((float64(i)+0.5)/citiesPerCountry), 2*math.Pi*float64(i)/math.Phi
			latitude := (c.latitude + r*math.Sin(turn)) * math.Pi / 180
			longitude := (c.longitude + r*math.Cos(turn)/math.Cos(latitude)) * math.Pi / 180
			points = append(points, [3]float64{math.Cos(latitude) * math.Cos(longitude), math.Cos(latitude) * math.Sin(longitude), math.Sin(latitude)})
			u.Cities = append(u.Cities, City{place.Geo{Continent: c.continent, Country: c.code, Region: fmt.Sprint(c.code, "-", i)}, c.percent})
		}
	}
	for _, p := range points {
		var row []time.Duration
		for _, q := range points {
			row = append(row, roundTripOver(earthRadius*math.Acos(min(p[0]*q[0]+p[1]*q[1]+p[2]*q[2], 1))))
		}
		u.RoundTrips = append(u.RoundTrips, row)
	}
	return u
}

const (
	// Each country has ispsPerCountry ISPs. The nth has 1/n as many customers as the first.
	ispsPerCountry = 10
	// A peer's access line adds a round trip that is log-normal around accessMedian, as DSL did.
	accessMedian = 10 * time.Millisecond
	accessSigma  = 0.5
	// exchangeDetour is what a round trip gains by passing the exchange where two ISPs meet.
	exchangeDetour = 5 * time.Millisecond
)

// A location is where a peer lives.
type location struct {
	city, isp          int32
	country, continent int32
	access             time.Duration // The peer's access line adds this to each round trip.
}

// locations returns a function that draws a location, and the places of all ISPs.
func (u *Underlay) locations(rng *rand.Rand) (draw func() location, isps []place.Place) {
	var weights []float64
	var countries, continents []string
	for _, t := range u.Cities {
		weights = append(weights, t.Weight)
		countries, continents = append(countries, t.Geo.Country), append(continents, t.Geo.Continent)
	}
	cities, markets := weighted.New(weights), weighted.Zipf(ispsPerCountry, 1, 0)
	for isp := range len(u.Cities) * ispsPerCountry {
		isps = append(isps, place.Place{Network: fmt.Sprint("isp", isp)})
	}
	return func() location {
		city := cities.Draw(rng)
		// A country or a continent has the number of its first city.
		s := location{city: int32(city), country: int32(slices.Index(countries, countries[city])), continent: int32(slices.Index(continents, continents[city]))}
		s.isp = s.country*ispsPerCountry + int32(markets.Draw(rng))
		s.access = time.Duration(float64(accessMedian) * math.Exp(accessSigma*rng.NormFloat64()))
		return s
	}, isps
}

// Customers returns a function that draws a peer, and gives the place of its ISP.
func (u *Underlay) Customers(rng *rand.Rand) func() place.Place {
	draw, isps := u.locations(rng)
	return func() place.Place { return isps[draw().isp] }
}

func (l *location) tierOf(other *location) place.Tier {
	switch {
	case l.isp == other.isp:
		return place.Network
	case l.city == other.city:
		return place.Region
	case l.country == other.country:
		return place.Country
	case l.continent == other.continent:
		return place.Continent
	}
	return place.World
}

func (u *Underlay) roundTrip(a, b *location) time.Duration {
	rtt := a.access + u.RoundTrips[a.city][b.city] + b.access
	if a.isp != b.isp {
		rtt += exchangeDetour
	}
	return rtt
}

// hops returns the number of routers between two peers. We assume two at each end, and three
// where ISPs meet. Between cities the number grows as the square root of the round trip, because
// longer links have fewer stops. That makes about 20 around the world.
func (u *Underlay) hops(a, b *location) int {
	const ends, exchange = 4, 3
	hops := ends + int(math.Sqrt(u.RoundTrips[a.city][b.city].Seconds()*1000))
	if a.isp != b.isp {
		hops += exchange
	}
	return hops
}

package vivaldi

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestCoordinatesComeToPredictRoundTrips(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	truth, coords := make([]Coordinate, 100), make([]Coordinate, 100)
	for i := range truth {
		truth[i] = Coordinate{Point: [Dimensions]float32{200 * rng.Float32(), 100 * rng.Float32()}, Height: 20 * rng.Float32()}
		coords[i] = Origin()
	}
	var errors []float64
	for round := range 30_000 {
		if a, b := rng.IntN(100), rng.IntN(100); a != b {
			rtt := truth[a].RoundTrip(&truth[b])
			if round > 29_000 {
				errors = append(errors, math.Abs(float64(coords[a].RoundTrip(&coords[b]))/float64(rtt)-1))
			}
			coords[a].Observe(&coords[b], rtt, rng)
		}
	}
	slices.Sort(errors)
	if errors[len(errors)/2] > 0.05 {
		t.Errorf("the median error is %.2f", errors[len(errors)/2])
	}
}

func TestALiarMovesUsByNoMoreThanItsRoundTrip(t *testing.T) {
	c, was := Origin(), Origin()
	c.Observe(&Coordinate{Point: [Dimensions]float32{Max, Max, Max}, Error: 1e-9}, 10*time.Millisecond, nil)
	if _, moved := c.offset(&was); !(moved > 0 && moved <= 10) || !c.Known() {
		t.Errorf("we are now at %v", c)
	}
}

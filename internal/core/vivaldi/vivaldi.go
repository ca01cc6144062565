// Package vivaldi gives hosts coordinates whose distance predicts the round trip
// between them. It follows Dabek, Cox, Kaashoek and Morris, "Vivaldi: A
// Decentralized Network Coordinate System", with its height vectors.
package vivaldi

import (
	"math"
	"math/rand/v2"
	"time"
)

const (
	// Dimensions is one more than the paper finds enough. It lets a host that has
	// settled on the wrong side of others move around them.
	Dimensions = 3
	// Max bounds each part of a coordinate, in milliseconds.
	Max = 3000

	// These are the paper's weights of a sample, in the position and in the error.
	moveGain, errorGain = 0.25, 0.25
	// minError keeps a host that claims to be certain from outweighing all others.
	minError = 0.05
	// minHeight is the least time that a host's access link is taken to add, in milliseconds.
	minHeight = 0.1
)

// A Coordinate is a point, and a height above it that stands for the host's access link. Both
// are in milliseconds. The zero Coordinate is that of a host which has given none.
type Coordinate struct {
	Point  [Dimensions]float32
	Height float32
	// Error is the usual error of its predictions, relative to the round trip. It is at most 1.
	Error float32
}

// Origin returns the coordinate of a host that has measured nothing yet.
func Origin() Coordinate { return Coordinate{Height: minHeight, Error: 1} }

// Known reports whether the host has given a coordinate.
func (c *Coordinate) Known() bool { return c.Error > 0 }

// RoundTrip returns the predicted round trip to a host at other.
func (c *Coordinate) RoundTrip(other *Coordinate) time.Duration {
	_, length := c.offset(other)
	return time.Duration((length + c.Height + other.Height) * float32(time.Millisecond))
}

// offset returns the vector from the point of other to that of c, and its length.
func (c *Coordinate) offset(other *Coordinate) (d [Dimensions]float32, length float32) {
	for i := range d {
		d[i] = c.Point[i] - other.Point[i]
	}
	return d, norm(d)
}

func norm(d [Dimensions]float32) float32 {
	var sum float32
	for _, x := range d {
		sum += x * x
	}
	return float32(math.Sqrt(float64(sum)))
}

// Observe moves c so that it better predicts a round trip measured to other.
func (c *Coordinate) Observe(other *Coordinate, rtt time.Duration, rng *rand.Rand) {
	measured := max(float32(rtt)/float32(time.Millisecond), minHeight)
	d, length := c.offset(other)
	predicted := length + c.Height + other.Height
	weight := c.Error / (c.Error + max(other.Error, minError))
	c.Error += errorGain * weight * (abs(predicted-measured)/measured - c.Error)
	c.Error = min(max(c.Error, minError), 1)

	// A host that claims to be far from where it is moves us by no more than its round trip.
	force := moveGain * weight * max(measured-predicted, -4*measured)
	if length < minHeight { // Two hosts at the same point move apart in a random direction.
		for i := range d {
			d[i] = float32(rng.NormFloat64())
		}
		length = norm(d)
	}
	span := length + c.Height + other.Height
	for i := range d {
		c.Point[i] = min(max(c.Point[i]+force*d[i]/span, -Max), Max)
	}
	c.Height = min(max(c.Height+force*(c.Height+other.Height)/span, minHeight), Max)
}

func abs(x float32) float32 { return max(x, -x) }

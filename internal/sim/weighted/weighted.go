// Package weighted draws numbers at random, each with a chance in proportion to its weight.
package weighted

import (
	"math"
	"math/rand/v2"
	"slices"
)

// A Distribution is over the numbers from 0 up. It holds the running sum of their weights.
type Distribution []float64

// New returns the distribution with these weights, which must not all be zero.
func New(weights []float64) Distribution {
	sums := slices.Clone(weights)
	for i := 1; i < len(sums); i++ {
		sums[i] += sums[i-1]
	}
	return sums
}

// Zipf returns the Zipf-Mandelbrot distribution of n numbers, in which the number i has a weight
// of 1/(i+1+plateau)^exponent. The one in math/rand takes only exponents above 1.
func Zipf(n int, exponent float64, plateau int) Distribution {
	weights := make([]float64, n)
	for i := range weights {
		weights[i] = math.Pow(float64(i+1+plateau), -exponent)
	}
	return New(weights)
}

// Draw returns a number.
func (d Distribution) Draw(rng *rand.Rand) int {
	i, _ := slices.BinarySearch(d, (1-rng.Float64())*d[len(d)-1])
	return i
}

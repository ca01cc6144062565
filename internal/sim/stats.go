package sim

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

// mean returns NaN if there are no values.
func mean(values []float64) float64 {
	return stat.Mean(values, nil)
}

// confidence95 returns half the width of the mean's confidence interval, by Student's t.
func confidence95(values []float64) float64 {
	n := float64(len(values))
	return distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975) * stat.StdErr(stat.StdDev(values, nil), n)
}

// quantile returns the least value that a share p of values do not exceed.
func quantile(p float64, values []float64) float64 {
	return stat.Quantile(p, stat.Empirical, slices.Sorted(slices.Values(values)), nil)
}

// rounded keeps four decimals, because no run is more precise than that.
func rounded(x float64) float64 { return math.Round(x*1e4) / 1e4 }

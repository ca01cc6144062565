package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// tolerance is the relative growth that counts as noise. A gauge's slack is allowed on top of
// it.
const tolerance = 0.1

// A trend is the median of a gauge in each quarter of the soak.
type trend [4]float64

func trendOf(samples []sample, gauge int) (t trend) {
	for q := range t {
		var values []float64
		for _, s := range samples[q*len(samples)/len(t) : (q+1)*len(samples)/len(t)] {
			values = append(values, s[gauge])
		}
		slices.Sort(values)
		t[q] = values[len(values)/2]
	}
	return t
}

// ceiling returns the most that the last quarter may reach. It is based on the second quarter,
// because pools and caches fill during the first.
func (t trend) ceiling(g gauge) float64 { return t[1]*(1+tolerance) + g.slack }

// report prints the trends, and returns an error for each that is not flat.
func report(w io.Writer, servers []*server) (err error) {
	fmt.Fprint(w, "Medians of the second, third and last quarter:\n\n| process |")
	for _, g := range gauges {
		fmt.Fprintf(w, " %s |", g.name)
	}
	fmt.Fprintf(w, "\n|---|%s\n", strings.Repeat("--:|", len(gauges)))
	for _, s := range servers {
		if len(s.samples) < len(trend{}) {
			return fmt.Errorf("%s gave only %d samples", s.name, len(s.samples))
		}
		fmt.Fprintf(w, "| %s |", s.name)
		for i, g := range gauges {
			t := trendOf(s.samples, i)
			fmt.Fprintf(w, " %.3g, %.3g, %.3g |", t[1], t[2], t[3])
			if t[3] > t.ceiling(g) {
				err = errors.Join(err, fmt.Errorf("%s: %s grew from %.1f to %.1f, which is over %.1f", s.name, g.name, t[1], t[3], t.ceiling(g)))
			}
		}
		fmt.Fprintln(w)
	}
	return err
}

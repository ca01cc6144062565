package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"hither/e2e/lab"
	"hither/e2e/opennap"
	"hither/internal/sim/chart"
)

var setting = opennap.Experiment{
	Ramp: 25 * time.Second, After: 105 * time.Second, Stay: 4,
	Cost: 10 * time.Millisecond, Distance: 20 * time.Millisecond, Seed: 1,
}

// bin is the time that each point of a picture sums up. Every peer makes two queries in it.
const bin = 3 * time.Second

// A sample is one value of a measure.
type sample struct {
	at    time.Time
	value float64
}

type series []sample

func (s series) between(from, to time.Time) (values []float64) {
	for _, x := range s {
		if !x.at.Before(from) && x.at.Before(to) {
			values = append(values, x.value)
		}
	}
	return values
}

func mean(values []float64) float64 { return stat.Mean(values, nil) }

func median(values []float64) float64 {
	return stat.Quantile(0.5, stat.Empirical, slices.Sorted(slices.Values(values)), nil)
}

func perSecond(values []float64) float64 { return float64(len(values)) / bin.Seconds() }

func experiment(ctx context.Context, l *lab.Lab, pictures string) error {
	o, err := setting.Run(ctx, l, l.Dir)
	if err != nil {
		return err
	}
	var waitA, waitB, results, own, arrived, arrivedB series
	for _, q := range o.Queries {
		wait := sample{q.At, q.Wait.Seconds() * 1000}
		if !q.Shielded {
			waitA = append(waitA, wait)
			continue
		}
		waitB, results, own = append(waitB, wait), append(results, sample{q.At, float64(q.Results)}), append(own, sample{q.At, float64(q.Own)})
	}
	for _, a := range o.Arrivals {
		arrived = append(arrived, sample{at: a.At})
		if o.Behind.Contains(a.From) {
			arrivedB = append(arrivedB, sample{at: a.At})
		}
	}

	after := func(s series) []float64 { return s.between(o.SteppedIn, o.Ended) }
	compare := func(measure string, without, with float64) { printRow(measure, without, with, with/without) }
	before := waitB.between(o.Began, o.SteppedIn)
	compare("mean response time in B, before and after (ms)", mean(before), mean(after(waitB)))
	compare("the same, with only the last minute as after", mean(before), mean(waitB.between(o.Ended.Add(-time.Minute), o.Ended)))
	compare("median response time in B, before and after (ms)", median(before), median(after(waitB)))
	compare("mean response time after, in A and in B (ms)", mean(after(waitA)), mean(after(waitB)))
	printRow("results in an answer, the server's own and B's", mean(after(own)), mean(after(results)), o.ResultShare())
	span := o.Ended.Sub(o.SteppedIn).Seconds()
	compare("B's queries a second, made and reaching the server", float64(len(after(waitB)))/span, float64(len(after(arrivedB)))/span)
	if pictures == "" {
		return nil
	}

	line := func(label string, s series, sum func([]float64) float64) chart.Line {
		l := chart.Line{Label: label}
		for at := o.Began; at.Add(bin).Before(o.Ended); at = at.Add(bin) {
			if values := s.between(at, at.Add(bin)); len(values) > 0 {
				l.Points = append(l.Points, chart.Point{At: (at.Sub(o.Began) + bin/2).Seconds(), Value: sum(values)})
			}
		}
		return l
	}
	for name, t := range map[string]chart.Timeline{
		"rates": {Title: "Query rates", Axis: "queries a second", Lines: []chart.Line{
			line("made in B", waitB, perSecond), line("at the server, in all", arrived, perSecond), line("at the server, from B", arrivedB, perSecond),
		}},
		"results": {Title: "Files in an answer in network B", Axis: "results", Lines: []chart.Line{
			line("received", results, mean), line("the server's own", own, mean),
		}},
		"response": {Title: "Response time", Axis: "time to the first result (ms)", Lines: []chart.Line{
			line("B, behind the shield", waitB, mean), line("A", waitA, mean),
		}},
	} {
		t.Caption = fmt.Sprintf("OpenNap with 15 peers on each side; each point is the mean of %v", bin)
		t.Event, t.EventAt = "the shield steps in", o.SteppedIn.Sub(o.Began).Seconds()
		if err := os.WriteFile(filepath.Join(pictures, "shield-"+name+".svg"), t.SVG(), 0o644); err != nil {
			return err
		}
	}
	return nil
}

package cli

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"hither/internal/sim"
)

func TestFigureTable(t *testing.T) {
	figure := func(variant, metric string, value, ci float64, published *float64) sim.Figure {
		return sim.Figure{Scenario: "load-10", Variant: variant, Metric: metric, Value: value, CI95: &ci, Repeats: 5, Published: published}
	}
	got := figureTable{
		figure("regular", "download_minutes", 10.2345, 0.1234, new(9.9)), figure("regular", "total_mbit", 412.7, 11.2, nil),
		figure("hither", "download_minutes", 9.5, 0.05, nil), figure("hither", "total_mbit", 131.2, 2.4, nil),
		figure("hither", "stalls", 3, 0, nil),
	}.String()
	want := `load-10, 5 runs      regular          hither
  download_minutes     10.23 ± 0.12     9.50 ± 0.05
    published           9.90
  total_mbit             413 ± 11        131 ± 2
  stalls                                   3 ± 0
`
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

// fakeExperiment has one scenario, whose only variant calls run.
func fakeExperiment(run func(ctx context.Context, seed uint64) error) experiment {
	variant := sim.Variant{Name: "hither", Run: func(ctx context.Context, seed uint64, _ func(float64)) ([]sim.Measure, error) {
		return []sim.Measure{{Metric: "copies", Value: 1}}, run(ctx, seed)
	}}
	return experiment{command: "hither sim faults", repeats: 10, scenarios: []sim.Scenario{{Name: "mixed", Variants: []sim.Variant{variant}}}}
}

func TestFailedRunNamesItsReplay(t *testing.T) {
	flags := newSimFlags()
	flags.seed.value, flags.quick = 410, true
	_, err := flags.run(t.Context(), fakeExperiment(func(_ context.Context, seed uint64) error {
		if seed >= 417 {
			return errors.New("a host waits for ever")
		}
		return nil
	}), &output{stdout: io.Discard, stderr: io.Discard})
	if want := "for ever; replay it with: hither sim faults --scenario mixed --seed 417 --repeats 1 --quick"; err == nil || !strings.HasSuffix(err.Error(), want) {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestInterruptDoesNotWaitForTheRun(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := newSimFlags().run(ctx, fakeExperiment(func(context.Context, uint64) error {
		cancel()
		<-t.Context().Done()
		return nil
	}), &output{stdout: io.Discard, stderr: io.Discard})
	if !errors.Is(err, context.Canceled) || strings.Contains(err.Error(), "replay") {
		t.Errorf("got %v", err)
	}
}

func TestSimReportForecasts(t *testing.T) {
	if r := simReport("load-5", 0.25, time.Minute); r.amount != "simulated 25%" || r.pace != "about 3m1s left" {
		t.Errorf("got %+v", r)
	}
	if r := simReport("load-5", 0, time.Minute); r.pace != "" {
		t.Errorf("forecast %q from nothing", r.pace)
	}
}

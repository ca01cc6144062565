package chart

import (
	"bytes"
	"encoding/xml"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"hither/internal/sim"
)

var keep = flag.String("keep", "", "write the pictures to this folder, to look at")

// madeUp returns a figure for every combination, falling from variant to variant.
func madeUp(scenarios, variants string, measures ...sim.Measure) (figures []sim.Figure) {
	for s, scenario := range strings.Fields(scenarios) {
		for v, variant := range strings.Fields(variants) {
			for _, m := range measures {
				f := sim.Figure{Scenario: scenario, Variant: variant, Metric: m.Metric, Value: m.Value * float64(4+s) / float64(4+v), Repeats: 5}
				f.CI95 = new(f.Value / 20)
				if strings.HasSuffix(m.Metric, "minutes") && variant != "hither" {
					f.Published = new(f.Value * 0.85)
				}
				figures = append(figures, f)
			}
		}
	}
	return figures
}

func measure(metric string, value float64) sim.Measure {
	return sim.Measure{Metric: metric, Value: value}
}

// texts returns what a picture says, and fails if it is not well-formed.
func texts(t rapid.TB, p Picture) []string {
	var doc struct {
		Texts []string `xml:"g>text"`
	}
	if err := xml.Unmarshal(p.SVG, &doc); err != nil || bytes.Contains(p.SVG, []byte("NaN")) || bytes.Contains(p.SVG, []byte("Inf")) {
		t.Fatalf("%s is broken (%v):\n%s", p.Name, err, p.SVG)
	}
	return doc.Texts
}

func TestPictures(t *testing.T) {
	const clients, caption = "regular bu bns bns+bu hither", "hither sim <a & b>"
	paper := []sim.Measure{
		measure("download_minutes", 9.9), measure("total_mbit", 400),
		measure("intra_as_mbit", 130), measure("peering_mbit", 20), measure("inter_as_mbit", 170), measure("transit_mbit", 80),
	}
	bgp := slices.Concat(
		madeUp("load-5 load-10 load-20 load-30", clients, paper...),
		madeUp("share-25 share-50 share-75", clients, append(paper, measure("aware_download_minutes", 13), measure("unaware_download_minutes", 22))...),
		madeUp("share-100", clients, paper...))
	rollout := []sim.Measure{measure("copies_per_site", 6.5), measure("p50_s", 20), measure("p99_s", 31), measure("floor_s", 10)}
	draw := func() []Picture {
		return slices.Concat(
			BGP(bgp, caption),
			Rollout("fleet")(madeUp("hosts-2600 hosts-10000", "regular hither", rollout...), caption),
			Rollout("plan")(madeUp("plan", "regular hither", append(rollout, measure("cost", 0.42))...), caption),
			Faults(madeUp("slow silent partition", "hither", measure("copies_per_site", 1.2), measure("longest_wait_s", 8)), caption),
			Faults(nil, caption))
	}
	want := []struct {
		name        string
		says, omits []string
	}{
		{"bgp-load", []string{"load-30", "bns+bu", "traffic (Mbit/s)", "peering", "published", "9.90"}, []string{"share-25", "peers without it (minutes)"}},
		{"bgp-share", []string{"share-100", "peers without it (minutes)"}, []string{"load-5"}},
		{"fleet", []string{"hosts-10000", "floor", "95% confidence"}, []string{"published", "cost (in the prices' currency)"}},
		{"plan", []string{"cost (in the prices' currency)", "0.420"}, nil},
		{"faults", []string{"partition", "longest wait (s)"}, []string{"hither"}},
	}

	pictures, again := draw(), draw()
	if len(pictures) != len(want) {
		t.Fatalf("got %d pictures, want %d", len(pictures), len(want))
	}
	for i, p := range pictures {
		if *keep != "" {
			if err := os.WriteFile(filepath.Join(*keep, p.Name+".svg"), p.SVG, 0o666); err != nil {
				t.Fatal(err)
			}
		}
		if p.Name != want[i].name || !bytes.Equal(p.SVG, again[i].SVG) || len(p.SVG) > 64<<10 {
			t.Errorf("got %s of %d bytes; want %s, small and the same each time", p.Name, len(p.SVG), want[i].name)
		}
		got := texts(t, p)
		for _, text := range append(want[i].says, caption) {
			if !slices.Contains(got, text) {
				t.Errorf("%s does not say %q", p.Name, text)
			}
		}
		for _, text := range want[i].omits {
			if slices.Contains(got, text) {
				t.Errorf("%s says %q", p.Name, text)
			}
		}
	}
}

func TestAnyScaleCanBeDrawn(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		value := float64(rapid.Int64Range(0, 1e15).Draw(t, "value")) / 1e4 // Figures have four decimals.
		texts(t, Faults(madeUp("slow", "hither", measure("copies_per_site", value)), "")[0])
		if n := len(roundTicks(0, value+1e-4)); n < 3 || n > 7 {
			t.Fatalf("the axis has %d ticks", n)
		}
	})
}

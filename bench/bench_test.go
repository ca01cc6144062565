package main

import (
	"io"
	"slices"
	"strings"
	"testing"
)

func TestFlagsReplaceOnlyWhatTheyName(t *testing.T) {
	opt, err := parseOptions([]string{"uneven", "--mib", "4", "border", "--uplink", "0"}, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	uneven, border := opt.scenarios[0], opt.scenarios[1]
	if uneven.mib != 4 || uneven.uplink != 0 || uneven.sites[0] != 16 || border.border != 60 || !slices.Equal(border.sites, usual.sites) {
		t.Errorf("got %+v", opt.scenarios)
	}
}

func TestWrongUsageIsRefused(t *testing.T) {
	for _, args := range []string{
		"nonesuch", "--sites 4,0", "--sites 300", "--mib 0", "--uplink -1", "--border NaN",
		"--speed kill", "--speed --mib 4", "--speed --rounds 0", "--write results.md",
	} {
		if _, err := parseOptions(strings.Fields(args), io.Discard); err == nil {
			t.Errorf("%q was accepted", args)
		}
	}
}

func TestRatiosAreToTheFastestStockClient(t *testing.T) {
	results := []result{
		{Scenario: "s", Clients: "a+b", MeanSeconds: 4, CPUSeconds: 2, MeanByClient: map[string]float64{"a": 2, "b": 6}},
		{MeanSeconds: 10, CPUSeconds: 1},
		{MeanSeconds: 8, CPUSeconds: 10},
	}
	compare(results)
	var got strings.Builder
	if err := writeMarkdown(&got, results[0]); err != nil {
		t.Fatal(err)
	}
	const want = `| s | a+b | 0.00 | 0.00 |  | 0.00 | 4.0 | 0.50 | 0.20 | 0 |
| | of which a | | | | | 2.0 | 0.25 | | |
| | of which b | | | | | 6.0 | 0.75 | | |
`
	if got.String() != want {
		t.Errorf("got\n%swant\n%s", &got, want)
	}
}

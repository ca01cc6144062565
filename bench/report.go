package main

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
)

const markdownHeader = `| scenario | clients | copies per site | worst site | per region | origin | mean s | time ratio | CPU ratio | heap MiB |
|---|---|--:|--:|--:|--:|--:|--:|--:|--:|
`

// writeMarkdown writes a row for r and, if the run mixed clients, a row with each client's time.
func writeMarkdown(w io.Writer, r result) error {
	var region string
	if r.CopiesPerRegion > 0 {
		region = fmt.Sprintf("%.2f (worst %.2f)", r.CopiesPerRegion, r.WorstRegion)
	}
	var rows strings.Builder
	fmt.Fprintf(&rows, "| %s | %s | %.2f | %.2f | %s | %.2f | %.1f | %.2f | %.2f | %.0f |\n", r.Scenario, r.Clients,
		r.CopiesPerSite, r.WorstSite, region, r.OriginCopies, r.MeanSeconds, r.TimeRatio, r.CPURatio, r.HeapMiB)
	if len(r.MeanByClient) > 1 {
		for _, client := range slices.Sorted(maps.Keys(r.MeanByClient)) {
			mean := r.MeanByClient[client]
			fmt.Fprintf(&rows, "| | of which %s | | | | | %.1f | %.2f | | |\n", client, mean, r.TimeRatio*mean/r.MeanSeconds)
		}
	}
	_, err := io.WriteString(w, rows.String())
	return err
}

func writeJSON(w io.Writer, r result) error { return json.NewEncoder(w).Encode(r) }

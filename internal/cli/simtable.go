package cli

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"hither/internal/sim"
)

// printFigures prints the figures of one scenario.
func printFigures(figures []sim.Figure, out *output) error {
	if !out.json {
		return out.print(figureTable(figures))
	}
	for _, f := range figures {
		if err := out.print(figureLine{f}); err != nil {
			return err
		}
	}
	return nil
}

// A figureLine is one figure as a line of output.
type figureLine struct{ sim.Figure }

func (f figureLine) String() string {
	return fmt.Sprintf("%s %s %s %v", f.Scenario, f.Variant, f.Metric, f.Value)
}

// A figureTable is one scenario, with its variants across and its metrics down.
type figureTable []sim.Figure

func (t figureTable) String() string {
	var variants, metrics []string
	for _, f := range t {
		if !slices.Contains(variants, f.Variant) {
			variants = append(variants, f.Variant)
		}
		if !slices.Contains(metrics, f.Metric) {
			metrics = append(metrics, f.Metric)
		}
	}
	// Each variant has two columns, so that values line up whatever their intervals.
	newRow := func(label string) []string { return append([]string{label}, make([]string, 2*len(variants))...) }
	head := newRow(t[0].Scenario)
	if t[0].Repeats > 1 {
		head[0] += fmt.Sprintf(", %d runs", t[0].Repeats)
	}
	for i, variant := range variants {
		head[1+2*i] = variant
	}
	rows := [][]string{head}
	for _, metric := range metrics {
		figures := withMetric(t, metric)
		ours, published, decimals := newRow("  "+metric), newRow("    published"), decimalsFor(figures)
		for _, f := range figures {
			column := 1 + 2*slices.Index(variants, f.Variant)
			ours[column] = strconv.FormatFloat(f.Value, 'f', decimals, 64)
			if f.CI95 != nil {
				ours[column+1] = " ± " + strconv.FormatFloat(*f.CI95, 'f', decimals, 64)
			}
			if f.Published != nil {
				published[column] = strconv.FormatFloat(*f.Published, 'f', decimals, 64)
			}
		}
		rows = append(rows, ours)
		if strings.Join(published[1:], "") != "" {
			rows = append(rows, published)
		}
	}
	return alignFigures(rows)
}

func withMetric(figures []sim.Figure, metric string) []sim.Figure {
	return slices.DeleteFunc(slices.Clone(figures), func(f sim.Figure) bool { return f.Metric != metric })
}

// decimalsFor returns enough decimals to show the smallest of the figures to three digits.
func decimalsFor(figures []sim.Figure) (decimals int) {
	const maxDecimals = 4 // A figure is rounded to this many.
	for _, f := range figures {
		if f.Value != math.Trunc(f.Value) {
			decimals = max(decimals, 2-int(math.Floor(math.Log10(f.Value))))
		}
		if f.Published != nil {
			decimals = max(decimals, 2) // The paper prints this many.
		}
	}
	return min(decimals, maxDecimals)
}

// alignFigures lays out the rows as text. The odd columns hold the values, and are aligned right.
func alignFigures(rows [][]string) string {
	const gap = 3
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	var table strings.Builder
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			if i%2 == 1 {
				fmt.Fprintf(&line, "%*s", gap+widths[i], cell)
			} else {
				fmt.Fprintf(&line, "%-*s", widths[i], cell)
			}
		}
		table.WriteString(strings.TrimRight(line.String(), " ") + "\n")
	}
	return table.String()
}

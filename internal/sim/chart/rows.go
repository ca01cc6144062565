package chart

import (
	"slices"

	"hither/internal/sim"
)

// A row is one variant in one scenario, or the heading of a scenario's rows.
type row struct {
	label    string
	figures  map[string]sim.Figure // It is keyed by metric, and nil in a heading.
	isHither bool
}

func (r row) isHeading() bool { return r.figures == nil }

// rowsOf groups figures into rows, and keeps their order. Where there is only one variant, each
// scenario is one row.
func rowsOf(figures []sim.Figure) []row {
	compared := slices.ContainsFunc(figures, func(f sim.Figure) bool { return f.Variant != figures[0].Variant })
	var (
		rows []row
		last sim.Figure
	)
	for _, f := range figures {
		if f.Scenario != last.Scenario && compared {
			rows = append(rows, row{label: f.Scenario})
		}
		if f.Scenario != last.Scenario || f.Variant != last.Variant {
			r := row{label: f.Scenario, figures: map[string]sim.Figure{}, isHither: f.Variant == "hither"}
			if compared {
				r.label = f.Variant
			}
			rows = append(rows, r)
		}
		rows[len(rows)-1].figures[f.Metric], last = f, f
	}
	return rows
}

package deploy

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

type dashboard struct {
	Panels []struct {
		Title, Type string
		Targets     []query
	}
}

type query struct{ Expr, LegendFormat string }

// labels returns the labels that q matches on, groups by or shows.
func (q query) labels() []string {
	names := append(find(`(\w+)(?:=|=~|!=|!~)"`, q.Expr), find(`{{(\w+)}}`, q.LegendFormat)...)
	for _, list := range find(`by \((.*?)\)`, q.Expr) {
		names = append(names, strings.Split(list, ", ")...)
	}
	// Prometheus adds this label itself.
	return slices.DeleteFunc(names, func(name string) bool { return name == "instance" })
}

func TestDashboardAsksForWhatIsExported(t *testing.T) {
	var d dashboard
	if err := json.Unmarshal([]byte(read(t, "grafana.json")), &d); err != nil || len(d.Panels) == 0 {
		t.Fatalf("read %d panels: %v", len(d.Panels), err)
	}
	exported := scrapeServers(t)
	for _, panel := range d.Panels {
		if len(panel.Targets) == 0 && panel.Type != "row" {
			t.Errorf("%s has no query", panel.Title)
		}
		for _, q := range panel.Targets {
			metrics := find(`(\w+){`, q.Expr)
			if len(metrics) == 0 {
				t.Errorf("%s: found no metric in %s", panel.Title, q.Expr)
			}
			for _, metric := range metrics {
				series := strings.Join(find(`^(`+metric+`[{ ].*)`, exported), "\n")
				if series == "" {
					t.Errorf("%s: no server exports %s", panel.Title, metric)
					continue
				}
				for _, label := range q.labels() {
					if !slices.Contains(find(`(\w+)="`, series), label) {
						t.Errorf("%s: %s has no label %s", panel.Title, metric, label)
					}
				}
				for _, pair := range find(`(\w+="\w+")`, q.Expr) {
					if !strings.Contains(series, pair) {
						t.Errorf("%s: %s has no series with %s", panel.Title, metric, pair)
					}
				}
			}
		}
	}
}

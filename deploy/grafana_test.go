package deploy

import (
	"encoding/json"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

type dashboard struct {
	Panels []struct {
		Title, Type string
		Targets     []query
	}
}

type query struct{ Expr, LegendFormat string }

var selector = regexp.MustCompile(`\w+{.*?}`)

// of returns q without the selectors of other metrics.
func (q query) of(metric string) query {
	q.Expr = selector.ReplaceAllStringFunc(q.Expr, func(s string) string {
		if strings.HasPrefix(s, metric+"{") {
			return s
		}
		return ""
	})
	return q
}

// labels returns the labels that q matches on, groups by or shows.
func (q query) labels() []string {
	names := append(find(`(\w+)(?:=|=~|!=|!~)"`, q.Expr), find(`{{(\w+)}}`, q.LegendFormat)...)
	for _, list := range find(`by \((.*?)\)`, q.Expr) {
		names = append(names, strings.Split(list, ", ")...)
	}
	// Prometheus adds this label itself.
	return slices.DeleteFunc(names, func(name string) bool { return name == "instance" })
}

// queries returns the expressions of the dashboard and of the alerts, by the title or the name that they have there.
func queries(t *testing.T) map[string][]query {
	var d dashboard
	if err := json.Unmarshal([]byte(read(t, "grafana.json")), &d); err != nil || len(d.Panels) == 0 {
		t.Fatalf("read %d panels: %v", len(d.Panels), err)
	}
	var alerts struct {
		Groups []struct {
			Rules []struct{ Alert, Expr string }
		}
	}
	if err := yaml.Unmarshal([]byte(read(t, "alerts.yaml")), &alerts); err != nil || len(alerts.Groups) != 1 {
		t.Fatalf("read %d groups of alerts: %v", len(alerts.Groups), err)
	}
	byTitle := map[string][]query{}
	for _, panel := range d.Panels {
		if len(panel.Targets) == 0 && panel.Type != "row" {
			t.Errorf("%s has no query", panel.Title)
		}
		byTitle[panel.Title] = append(byTitle[panel.Title], panel.Targets...)
	}
	for _, rule := range alerts.Groups[0].Rules {
		byTitle[rule.Alert] = []query{{Expr: rule.Expr}}
	}
	return byTitle
}

func TestDashboardAndAlertsAskForWhatIsExported(t *testing.T) {
	exported := scrapeServers(t)
	for title, list := range queries(t) {
		for _, q := range list {
			metrics := find(`(hither_\w+)`, q.Expr)
			if len(metrics) == 0 {
				t.Errorf("%s: found no metric in %s", title, q.Expr)
			}
			for _, metric := range metrics {
				series := strings.Join(find(`^(`+metric+`[{ ].*)`, exported), "\n")
				if series == "" {
					t.Errorf("%s: no server exports %s", title, metric)
					continue
				}
				for _, label := range q.of(metric).labels() {
					if !slices.Contains(find(`(\w+)="`, series), label) {
						t.Errorf("%s: %s has no label %s", title, metric, label)
					}
				}
				for _, pair := range find(`(\w+="\w+")`, q.of(metric).Expr) {
					if !strings.Contains(series, pair) {
						t.Errorf("%s: %s has no series with %s", title, metric, pair)
					}
				}
			}
		}
	}
}

func TestAlertsTellAStalledPullFromASlowOne(t *testing.T) {
	if _, err := exec.LookPath("promtool"); err != nil {
		t.Skip("needs Debian package prometheus")
	}
	if output, err := exec.CommandContext(t.Context(), "promtool", "test", "rules", "testdata/alerts.yaml").CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, output)
	}
}

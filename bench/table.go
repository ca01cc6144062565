package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
)

// A column of the table is a program that is measured. The clients' columns have the names
// that the lab gives them.
type column string

const (
	hither  column = "hither"
	tracker column = "opentracker"
	// This is the machine's own limit, with no BitTorrent.
	bare column = "bare"
)

var columns = []column{hither, "libtorrent", "libtorrent-tuned", "aria2", "transmission", tracker, bare}

const tableHeader = `| work | measure | hither | libtorrent | tuned | aria2 | Transmission | opentracker | bare | ratio | target |
|---|---|--:|--:|--:|--:|--:|--:|--:|--:|---|
`

// samples holds a value from each round, for each program that ran a benchmark.
type samples map[column][]float64

func (s samples) add(who column, value float64) { s[who] = append(s[who], value) }

func (s samples) median(who column) float64 {
	sorted := slices.Sorted(slices.Values(s[who]))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// over returns Hither's value over another's.
func (s samples) over(who column) float64 { return s.median(hither) / s.median(who) }

// least returns the stock program with the lowest value.
func (s samples) least() (best column) {
	for _, who := range columns {
		if who != hither && who != bare && s[who] != nil && (best == "" || s.median(who) < s.median(best)) {
			best = who
		}
	}
	return best
}

// A target bounds a row's ratio, or Hither's own value.
type target struct {
	bound float64
	// It says what the ratio is relative to, and is empty if Hither's own value is bounded.
	of string
	// A higher value is better.
	higher bool
}

// A row is one measure of one benchmark. judged is the ratio or the value that its target
// bounds.
type row struct {
	work, measure string
	samples
	judged float64
	target
}

func (r row) String() string {
	cells := []string{r.work, r.measure}
	for _, who := range columns {
		cell := ""
		if r.samples[who] != nil {
			cell = figure(r.median(who))
		}
		cells = append(cells, cell)
	}
	ratio, goal, met := "", fmt.Sprint("≤ ", r.bound), r.judged <= r.bound
	if r.higher {
		goal, met = fmt.Sprint("≥ ", r.bound), r.judged >= r.bound
	}
	if r.of != "" {
		ratio, goal = fmt.Sprintf("%.2f", r.judged), goal+" of "+r.of
	}
	if !met {
		goal += ": **missed**"
	}
	return "| " + strings.Join(append(cells, ratio, goal), " | ") + " |\n"
}

// figure formats v with three digits, or with all the digits before the point if there are
// more.
func figure(v float64) string {
	decimals := 2 - int(math.Log10(max(v, 1)))
	return fmt.Sprintf("%.*f", max(decimals, 0), v)
}

// update returns the page with rows in its table. A row replaces the one with the same work
// and measure, or else is added at the end.
func update(page string, rows []row) (string, error) {
	before, after, found := strings.Cut(page, tableHeader)
	if !found {
		return "", errors.New("it lacks the table's header")
	}
	lines := slices.Collect(strings.Lines(after))
	end := 0
	for end < len(lines) && strings.HasPrefix(lines[end], "|") {
		end++
	}
	table := slices.Clone(lines[:end])
	for _, r := range rows {
		key := fmt.Sprintf("| %s | %s |", r.work, r.measure)
		if i := slices.IndexFunc(table, func(line string) bool { return strings.HasPrefix(line, key) }); i >= 0 {
			table[i] = r.String()
		} else {
			table = append(table, r.String())
		}
	}
	return before + tableHeader + strings.Join(append(table, lines[end:]...), ""), nil
}

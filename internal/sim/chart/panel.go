package chart

import (
	"image/color"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A panel is one axis, with a bar in each row.
type panel struct {
	axis    string // It is the title of the axis, with the unit.
	metric  string // It gives the length of the whole bar.
	parts   []part // The shortest comes first. Without parts, the bar has one colour.
	stacked bool   // The parts add up. Otherwise each is measured from zero.
	floor   string // It names the metric of a lower bound for the bar, if there is one.
}

// A part is a stretch of a bar that has a colour of its own.
type part struct {
	metric, label string
	fill          color.Color
}

// valueRoom is how much longer an axis is than its longest bar, to fit the bar's number.
const valueRoom = 1.2

// bars is a panel with its rows, as a plot.Plotter. Row i is at height -i.
type bars struct {
	panel
	rows []row
}

func (b bars) plot() *plot.Plot {
	p := plot.New()
	p.BackgroundColor = nil
	p.Add(b)
	p.HideY()
	p.X.Padding, p.Y.Padding = 0, 0
	p.X.Label.Text, p.X.Label.Padding = b.axis, 4
	p.X.Label.TextStyle.Font = textStyle(textSize+1, color.Black).Font
	p.X.Tick.Label.Font = textStyle(textSize, color.Black).Font
	p.X.Tick.Length, p.X.Tick.Marker = 3, plot.TickerFunc(roundTicks)
	return p
}

// DataRange implements plot.DataRanger.
func (b bars) DataRange() (xmin, xmax, ymin, ymax float64) {
	for _, r := range b.rows {
		xmax = max(xmax, b.extent(r)*valueRoom)
	}
	if xmax == 0 {
		xmax = 1
	}
	return 0, xmax, 0.25 - float64(len(b.rows)), 0.5
}

// extent returns the greatest value that is drawn in r.
func (b bars) extent(r row) float64 {
	f := r.figures[b.metric]
	extent := max(f.Value, r.figures[b.floor].Value)
	if f.CI95 != nil {
		extent = max(extent, f.Value+*f.CI95)
	}
	if f.Published != nil {
		extent = max(extent, *f.Published)
	}
	return extent
}

// Plot implements plot.Plotter.
func (b bars) Plot(c draw.Canvas, p *plot.Plot) {
	x, y := p.Transforms(&c)
	for _, tick := range roundTicks(0, p.X.Max) {
		c.StrokeLine2(draw.LineStyle{Color: paleGrey, Width: 0.5}, x(tick.Value), c.Min.Y, x(tick.Value), c.Max.Y)
	}
	for i, r := range b.rows {
		f, ok := r.figures[b.metric]
		if !ok {
			continue
		}
		y := y(-float64(i))
		b.fill(c, r, x, y)
		if f.CI95 != nil {
			whisker(c, x(max(f.Value-*f.CI95, 0)), x(f.Value+*f.CI95), y)
		}
		if f.Published != nil {
			diamond(c, vg.Point{X: x(*f.Published), Y: y})
		}
		if floor, ok := r.figures[b.floor]; ok {
			floorMark(c, vg.Point{X: x(floor.Value), Y: y})
		}
		c.FillText(textStyle(textSize-1, darkGrey), vg.Point{X: x(b.extent(r)) + 6, Y: y}, threeDigits(f.Value))
	}
}

// fill draws the bar of a row at the height y.
func (b bars) fill(c draw.Canvas, r row, x func(float64) vg.Length, y vg.Length) {
	parts := b.parts
	switch {
	case parts == nil && r.isHither:
		parts = []part{{metric: b.metric, fill: blue}}
	case parts == nil:
		parts = []part{{metric: b.metric, fill: grey}}
	}
	var from float64
	for _, p := range parts {
		to := r.figures[p.metric].Value
		if b.stacked {
			to += from
		}
		if to > from {
			bar(c, p.fill, x(from), x(to), y)
			from = to
		}
	}
}

type legendEntry struct {
	label  string
	symbol symbol
}

// legend explains what the panel draws, and nothing that it does not.
func (b bars) legend() []legendEntry {
	var entries []legendEntry
	for _, p := range b.parts {
		entries = append(entries, legendEntry{p.label, swatch(p.fill)})
	}
	if b.floor != "" {
		entries = append(entries, legendEntry{"floor", floorMark})
	}
	if slices.ContainsFunc(b.rows, func(r row) bool { return r.figures[b.metric].Published != nil }) {
		entries = append(entries, legendEntry{"published", diamond})
	}
	if slices.ContainsFunc(b.rows, func(r row) bool { return r.figures[b.metric].CI95 != nil }) {
		entries = append(entries, legendEntry{"95% confidence", func(c draw.Canvas, at vg.Point) { whisker(c, at.X-5, at.X+5, at.Y) }})
	}
	return entries
}

// roundTicks marks an axis from zero in a few steps of 1, 2 or 5 times a power of
// ten. The library's own ticks often stop at half of the axis.
func roundTicks(_, end float64) []plot.Tick {
	const maxSteps = 6
	step := math.Pow(10, math.Floor(math.Log10(end/maxSteps)))
	for i := 0; end/step > maxSteps; i++ {
		step *= [...]float64{2, 2.5, 2}[i%3]
	}
	var ticks []plot.Tick
	for i := range int(end/step) + 1 {
		value := float64(i) * step
		ticks = append(ticks, plot.Tick{Value: value, Label: strconv.FormatFloat(value, 'f', -1, 32)})
	}
	return ticks
}

func threeDigits(x float64) string {
	if x == 0 {
		return "0"
	}
	return strconv.FormatFloat(x, 'f', max(2-int(math.Floor(math.Log10(x))), 0), 64)
}

package chart

import (
	"image/color"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A Timeline shows up to three measures over the seconds of a run, and marks one event in it.
type Timeline struct {
	Title, Caption, Axis string
	Lines                []Line
	Event                string
	EventAt              float64
}

// A Line is one measure.
type Line struct {
	Label  string
	Points []Point
}

// A Point is a measure's value at some second.
type Point struct{ At, Value float64 }

var lineColours = [...]color.Color{blue, orange, green}

// DataRange implements plot.DataRanger.
func (t Timeline) DataRange() (xmin, xmax, ymin, ymax float64) {
	xmax, ymax = 1, 1
	for _, line := range t.Lines {
		for _, p := range line.Points {
			xmax, ymax = max(xmax, p.At), max(ymax, p.Value*valueRoom)
		}
	}
	return 0, xmax, 0, ymax
}

// Plot implements plot.Plotter.
func (t Timeline) Plot(c draw.Canvas, p *plot.Plot) {
	x, y := p.Transforms(&c)
	for _, tick := range roundTicks(0, p.Y.Max) {
		c.StrokeLine2(draw.LineStyle{Color: paleGrey, Width: 0.5}, c.Min.X, y(tick.Value), c.Max.X, y(tick.Value))
	}
	c.StrokeLine2(draw.LineStyle{Color: darkGrey, Width: 0.7, Dashes: []vg.Length{3, 2}}, x(t.EventAt), c.Min.Y, x(t.EventAt), c.Max.Y)
	c.FillText(textStyle(textSize, darkGrey), vg.Point{X: x(t.EventAt) + 4, Y: c.Max.Y - textSize/2}, t.Event)
	for i, line := range t.Lines {
		var points []vg.Point
		for _, p := range line.Points {
			points = append(points, vg.Point{X: x(p.At), Y: y(p.Value)})
		}
		c.StrokeLines(draw.LineStyle{Color: lineColours[i], Width: 1.5}, points)
	}
}

// SVG draws the timeline.
func (t Timeline) SVG() []byte {
	const width, height = 2 * panelWidth, 170
	legend := rowHeight * vg.Length((len(t.Lines)+legendColumns-1)/legendColumns)
	c, render := newCanvas(2*margin+width, 2*margin+titleHeight+height+legend)
	drawHeading(c, t.Title, t.Caption)

	p := plot.New()
	p.Add(t)
	p.X.Label.Text, p.Y.Label.Text = "time (s)", t.Axis
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Padding, axis.Label.Padding, axis.Tick.Length, axis.Tick.Marker = 0, 4, 3, plot.TickerFunc(roundTicks)
		axis.Label.TextStyle.Font, axis.Tick.Label.Font = textStyle(textSize+1, color.Black).Font, textStyle(textSize, color.Black).Font
	}
	p.Draw(draw.Crop(c, margin, -margin, margin+legend, -margin-titleHeight))
	var entries []legendEntry
	for i, line := range t.Lines {
		entries = append(entries, legendEntry{line.Label, swatch(lineColours[i])})
	}
	drawLegend(c, vg.Point{X: margin + axisHeight, Y: margin + legend}, entries)
	return render()
}

package chart

import (
	"bytes"
	"image/color"
	"strings"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

const (
	margin      vg.Length = 14
	labelWidth  vg.Length = 76
	panelWidth  vg.Length = 230
	panelGap    vg.Length = 16
	titleHeight vg.Length = 38
	rowHeight   vg.Length = 15
	axisHeight  vg.Length = 34

	legendColumns = 2
)

// portableFonts names fonts of the same widths for readers who lack Liberation, and
// drops the defaults that every text would repeat.
var portableFonts = strings.NewReplacer(
	"font-family:Liberation Sans;font-variant:normal;font-weight:normal;font-style:normal;", "",
	"<svg ", `<svg font-family="Liberation Sans,Arial,Helvetica,sans-serif" `,
)

// newCanvas returns a white canvas, and the function that gives what has been drawn on it as SVG.
func newCanvas(width, height vg.Length) (c draw.Canvas, render func() []byte) {
	canvas := vgsvg.New(width, height)
	c = draw.New(canvas)
	c.SetColor(color.White)
	c.Fill(c.Path())
	return c, func() []byte {
		var svg bytes.Buffer
		_, _ = canvas.WriteTo(&svg) // A write to a Buffer cannot fail.
		return []byte(portableFonts.Replace(svg.String()))
	}
}

// drawHeading draws a title with a caption under it, in the top titleHeight of the canvas.
func drawHeading(c draw.Canvas, title, caption string) {
	c.FillText(textStyle(titleSize, color.Black), vg.Point{X: margin, Y: c.Max.Y - margin - titleSize/2}, title)
	c.FillText(textStyle(textSize, darkGrey), vg.Point{X: margin, Y: c.Max.Y - margin - titleSize - textSize}, caption)
}

// A page sets panels side by side. They share the labels of their rows.
type page struct {
	title, caption string
	rows           []row
	panels         []panel
}

func (p page) svg() []byte {
	legendRows := 0
	for _, panel := range p.panels {
		legendRows = max(legendRows, (len(bars{panel, p.rows}.legend())+legendColumns-1)/legendColumns)
	}
	plotHeight := axisHeight + rowHeight*vg.Length(len(p.rows))
	legendHeight := rowHeight * vg.Length(legendRows)
	c, render := newCanvas(
		2*margin+labelWidth+(panelWidth+panelGap)*vg.Length(len(p.panels))-panelGap,
		2*margin+titleHeight+plotHeight+legendHeight)
	drawHeading(c, p.title, p.caption)

	for i, panel := range p.panels {
		corner := vg.Point{X: margin + labelWidth + (panelWidth+panelGap)*vg.Length(i), Y: margin + legendHeight}
		area := draw.Canvas{Canvas: c.Canvas, Rectangle: vg.Rectangle{Min: corner, Max: corner.Add(vg.Point{X: panelWidth, Y: plotHeight})}}
		b := bars{panel, p.rows}
		plot := b.plot()
		plot.Draw(area)
		drawLegend(c, corner, b.legend())
		if i == 0 {
			data := plot.DataCanvas(area)
			_, y := plot.Transforms(&data)
			p.drawLabels(c, y)
		}
	}
	return render()
}

func (p page) drawLabels(c draw.Canvas, y func(float64) vg.Length) {
	for i, r := range p.rows {
		style, x := textStyle(textSize, color.Black), margin+textSize
		if r.isHeading() {
			style, x = textStyle(textSize+1, color.Black), margin
		}
		c.FillText(style, vg.Point{X: x, Y: y(-float64(i))}, r.label)
	}
}

// drawLegend fills the space below and to the right of corner.
func drawLegend(c draw.Canvas, corner vg.Point, entries []legendEntry) {
	for i, e := range entries {
		at := corner.Add(vg.Point{
			X: barHeight + panelWidth/legendColumns*vg.Length(i%legendColumns),
			Y: -rowHeight * vg.Length(1+i/legendColumns),
		})
		e.symbol(c, at)
		c.FillText(textStyle(textSize, color.Black), at.Add(vg.Point{X: barHeight}), e.label)
	}
}

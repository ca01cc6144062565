package chart

import (
	"image/color"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// The hues are Okabe and Ito's, which colour-blind readers can tell apart.
var (
	blue      = color.RGBA{0x00, 0x72, 0xb2, 0xff}
	skyBlue   = color.RGBA{0x56, 0xb4, 0xe9, 0xff}
	green     = color.RGBA{0x00, 0x9e, 0x73, 0xff}
	paleGreen = color.RGBA{0x99, 0xd8, 0xc7, 0xff}
	orange    = color.RGBA{0xe6, 0x9f, 0x00, 0xff}
	purple    = color.RGBA{0xcc, 0x79, 0xa7, 0xff}
	vermilion = color.RGBA{0xd5, 0x5e, 0x00, 0xff}
	grey      = color.Gray{0xb0}
	paleGrey  = color.Gray{0xe4}
	darkGrey  = color.Gray{0x55}
)

const (
	textSize  vg.Length = 9
	titleSize vg.Length = 13
	barHeight vg.Length = 11
)

// textStyle returns the style of text that starts at its point and is centred on it in height.
func textStyle(size vg.Length, colour color.Color) text.Style {
	return text.Style{
		Color: colour, Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
		YAlign: draw.YCenter, Handler: plot.DefaultTextHandler,
	}
}

// A symbol draws itself around a point, in a bar or in the legend.
type symbol func(c draw.Canvas, at vg.Point)

func swatch(fill color.Color) symbol {
	return func(c draw.Canvas, at vg.Point) { bar(c, fill, at.X-barHeight/2, at.X+barHeight/2, at.Y) }
}

// diamond marks a published figure.
func diamond(c draw.Canvas, at vg.Point) {
	const r = 4
	corners := []vg.Point{{X: at.X - r, Y: at.Y}, {X: at.X, Y: at.Y + r}, {X: at.X + r, Y: at.Y}, {X: at.X, Y: at.Y - r}}
	c.FillPolygon(vermilion, corners)
	c.StrokeLines(draw.LineStyle{Color: color.White, Width: 0.6}, append(corners, corners[0]))
}

// floorMark draws an upright line across a bar.
func floorMark(c draw.Canvas, at vg.Point) {
	const reach = barHeight/2 + 2
	c.StrokeLine2(draw.LineStyle{Color: color.Black, Width: 1.5}, at.X, at.Y-reach, at.X, at.Y+reach)
}

func bar(c draw.Canvas, fill color.Color, from, to, y vg.Length) {
	c.SetColor(fill)
	c.Fill(vg.Rectangle{Min: vg.Point{X: from, Y: y - barHeight/2}, Max: vg.Point{X: to, Y: y + barHeight/2}}.Path())
}

// whisker draws a confidence interval.
func whisker(c draw.Canvas, from, to, y vg.Length) {
	const tip = 2.5
	c.StrokeLines(draw.LineStyle{Color: color.Black, Width: 0.7}, []vg.Point{
		{X: from, Y: y - tip}, {X: from, Y: y + tip}, {X: from, Y: y}, {X: to, Y: y}, {X: to, Y: y + tip}, {X: to, Y: y - tip},
	})
}

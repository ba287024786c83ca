package main

import (
	"bytes"
	"errors"
	"fmt"
	"image/color"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
)

type panel struct {
	title, x, y string
	lines       []line
	legendRight bool
}

type line struct {
	name   string
	points plotter.XYs
	plain  bool // no marks
	rings  bool // only marks, around those of other lines
}

func (l *line) add(x, y float64) {
	if !math.IsNaN(x + y) {
		l.points = append(l.points, plotter.XY{X: x, Y: y})
	}
}

// Okabe and Ito's colours, which colour-blind readers can tell apart, in the order of the six protocols.
var (
	palette = []color.RGBA{{0, 114, 178, 255}, {230, 159, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255}, {86, 180, 233, 255}, {213, 94, 0, 255}}
	glyphs  = []draw.GlyphDrawer{draw.PyramidGlyph{}, draw.BoxGlyph{}, draw.CircleGlyph{}, draw.CrossGlyph{}, draw.TriangleGlyph{}, draw.SquareGlyph{}}
)

// styleOf gives a protocol the same look in every plot.
func styleOf(name string, otherwise int) int {
	if i := slices.IndexFunc(base.protocols(), func(p protocol) bool { return strings.HasPrefix(name, p.name) }); i >= 0 {
		return i
	}
	return otherwise % len(palette)
}

func newPlot(title, x, y string) *plot.Plot {
	sans := font.Font{Typeface: "Liberation", Variant: "Sans"}
	plot.DefaultFont, plotter.DefaultFont = sans, sans
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, x, y
	p.Title.Padding = vg.Points(6)
	p.X.Label.TextStyle.Font.Size, p.Y.Label.TextStyle.Font.Size, p.Legend.TextStyle.Font.Size = 10, 10, 9
	p.Legend.Top, p.Legend.Left, p.Legend.Padding, p.Legend.XOffs = true, true, 2, 4
	p.X.Tick.Marker, p.Y.Tick.Marker = plot.TickerFunc(plainTicks), plot.TickerFunc(plainTicks)
	return p
}

func plainTicks(low, high float64) []plot.Tick {
	ticks := slices.DeleteFunc(plot.DefaultTicks{}.Ticks(low, high), plot.Tick.IsMinor)
	for i := range ticks {
		ticks[i].Label = number(ticks[i].Value)
	}
	return ticks
}

func (c panel) plot() (*plot.Plot, error) {
	p := newPlot(c.title, c.x, c.y)
	if c.legendRight {
		p.Legend.Left, p.Legend.XOffs = false, -p.Legend.XOffs
	}
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = color.Gray{Y: 230}, color.Gray{Y: 230}
	p.Add(grid)
	for i, l := range c.lines {
		if len(l.points) == 0 {
			continue
		}
		path, marks, err := plotter.NewLinePoints(l.points)
		if err != nil {
			return nil, err
		}
		style := styleOf(l.name, i)
		path.Color, path.Width = palette[style], vg.Points(1.3)
		marks.GlyphStyle = draw.GlyphStyle{Color: palette[style], Radius: vg.Points(2.5), Shape: glyphs[style]}
		switch {
		case l.plain:
			p.Add(path)
		case l.rings:
			marks.GlyphStyle = draw.GlyphStyle{Color: color.Black, Radius: vg.Points(6), Shape: draw.RingGlyph{}}
			p.Add(marks)
			p.Legend.Add(l.name, marks)
		default:
			p.Add(path, marks)
			p.Legend.Add(l.name, path, marks)
		}
	}
	// Axes start at zero, and leave room for the legend.
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = min(p.X.Min, 0), max(p.X.Max, 0), 0, 1.3*max(p.Y.Max, 0)
	return p, nil
}

// figure draws panels two to a row.
func (p *page) figure(name, caption string, panels []panel) {
	var rows [][]*plot.Plot
	for pair := range slices.Chunk(panels, 2) {
		var row []*plot.Plot
		for _, c := range pair {
			drawn, err := c.plot()
			if err != nil {
				p.err = fmt.Errorf("plot %s: %w", name, err)
				return
			}
			row = append(row, drawn)
		}
		rows = append(rows, row)
	}
	height := 3.3 * vg.Inch
	if len(rows) > 2 {
		height = 2 * vg.Inch
	}
	p.image(name, caption, rows, height)
}

func (p *page) image(name, caption string, rows [][]*plot.Plot, rowHeight vg.Length) {
	canvas := vgimg.NewWith(vgimg.UseWH(9*vg.Inch, vg.Length(len(rows))*rowHeight), vgimg.UseDPI(110))
	const pad = 10
	tiles := draw.Tiles{Rows: len(rows), Cols: len(rows[0]), PadX: 2 * pad, PadY: pad, PadTop: pad, PadBottom: pad, PadLeft: pad, PadRight: pad}
	for i, row := range plot.Align(rows, tiles, draw.New(canvas)) {
		for j, tile := range row {
			rows[i][j].Draw(tile)
		}
	}
	var png bytes.Buffer
	_, err := vgimg.PngCanvas{Canvas: canvas}.WriteTo(&png)
	p.err = errors.Join(p.err, err, os.WriteFile(filepath.Join(p.dir, name+".png"), png.Bytes(), 0o644))
	p.text(fmt.Sprintf("![%s](%s%s.png)", caption, imageFolder, name))
}

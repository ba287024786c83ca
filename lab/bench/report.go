package main

import (
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

const (
	missing = "-"
	// imageFolder stands for the way from a Markdown file to the plots, until the file is known.
	imageFolder = "\x00"
)

// A page is one experiment's part of the report.
type page struct {
	results
	dir      string
	title    string
	markdown strings.Builder
	err      error
}

type column struct{ title, metric string }

// writeReport draws all that the folder holds, into the page of -doc or else into report.md. It
// prints what has just been run.
func writeReport(o *options, stdout io.Writer) error {
	var all, fresh string
	var machines []string
	parts := make(map[string]string)
	for _, e := range experiments {
		r, about, err := restore(o.out, e.name)
		if err != nil {
			return err
		}
		if len(r) == 0 {
			continue
		}
		p := &page{results: r, dir: o.out}
		e.render(p)
		p.text(fmt.Sprintf("[Samples](%s%s.csv) from `%s`.", imageFolder, e.name, about.command))
		if p.err != nil {
			return p.err
		}
		if !slices.Contains(machines, about.hardware) {
			machines = append(machines, about.hardware)
		}
		parts[e.name] = p.markdown.String()
		section := "### " + p.title + "\n\n" + parts[e.name]
		all += section
		if o.reportOnly || slices.ContainsFunc(o.selected, func(s experiment) bool { return s.name == e.name }) {
			fresh += section
		}
	}
	if len(parts) == 0 {
		return fmt.Errorf("%s holds no results", o.out)
	}
	parts[hardwarePart] = "Measured on " + strings.Join(machines, "; and on ") + ".\n\n"
	fmt.Fprint(stdout, "\n", strings.ReplaceAll(fresh, imageFolder, o.out+"/"), parts[hardwarePart])
	if o.doc != "" {
		return fillDoc(o.doc, o.out, parts)
	}
	return os.WriteFile(filepath.Join(o.out, "report.md"), []byte(strings.ReplaceAll(parts[hardwarePart]+all, imageFolder, "")), 0o644)
}

func (p *page) text(paragraph string) { p.markdown.WriteString(paragraph + "\n\n") }
func (p *page) heading(title string)  { p.title = title }

func (p *page) table(header []string, rows [][]string) {
	var lines []string
	for _, row := range append([][]string{header, slices.Repeat([]string{"---"}, len(header))}, rows...) {
		lines = append(lines, "| "+strings.Join(row, " | ")+" |")
	}
	p.text(strings.Join(lines, "\n"))
}

// listing is a table with a row for each point, named for its setting if those differ, or else its system.
func (p *page) listing(label string, columns ...column) {
	header, points := []string{label}, p.points()
	for _, c := range columns {
		header = append(header, c.title)
	}
	var rows [][]string
	for _, at := range points {
		row := []string{at.system}
		if points[0].setting != points[len(points)-1].setting {
			row[0] = at.setting
		}
		for _, c := range columns {
			row = append(row, p.spread(at, c.metric))
		}
		rows = append(rows, row)
	}
	p.table(header, rows)
}

// costs is a table of what an operation takes from the busiest replica and from each cloud.
func (p *page) costs(points []point) {
	var rows [][]string
	for _, at := range points {
		row := []string{at.system}
		for _, account := range []string{"busiest", "private", "public"} {
			row = append(row, p.cell(at, account+cpu), p.cell(at, account+read)+" / "+p.cell(at, account+written)+" / "+p.cell(at, account+synced))
		}
		rows = append(rows, row)
	}
	const bytes = "bytes read / written / to disk"
	p.table([]string{"system", "busiest replica, CPU µs", bytes, "private cloud, CPU µs", bytes, "public cloud, CPU µs", bytes}, rows)
}

func (r results) cell(at point, metric string) string { return number(r.median(at, metric)) }

// spread is the median, and the range if there were several runs.
func (r results) spread(at point, metric string) string {
	values := r.values(at, metric)
	if len(values) < 2 {
		return number(median(values))
	}
	return fmt.Sprintf("%s (%s to %s)", number(median(values)), number(slices.Min(values)), number(slices.Max(values)))
}

// number keeps three digits, since no measurement here is good for more.
func number(v float64) string {
	if math.IsNaN(v) || math.IsInf(v, 0) {
		return missing
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64) // it has just been formatted
	return humanize.Commaf(rounded)
}

func times(ratio float64) string {
	if number(ratio) == missing {
		return missing
	}
	return fmt.Sprintf("%.2f×", ratio)
}

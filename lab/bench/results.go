package main

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// The names of metrics, as the CSV has them.
const (
	perSecond = "ops_per_s"
	medianMS  = "median_ms"
	p99MS     = "p99_ms"
	worstMS   = "worst_ms"
	gapMS     = "gap_ms"
	seconds   = "seconds"
	rssMiB    = "resident_mib"
	diskMiB   = "disk_mib"

	// These follow busiest, private, public or generator.
	cpu     = "_cpu_us_per_op"
	read    = "_read_bytes_per_op"
	written = "_written_bytes_per_op"
	synced  = "_disk_bytes_per_op"
)

type metrics map[string]float64

// A point is what was measured. x is the quantity that the experiment varies, most often callers.
type point struct {
	system, setting string
	x               float64
}

type sample struct {
	point
	run    int
	metric string
	value  float64
}

type results []sample

// median is NaN for no values, and so is any ratio that is made from it.
func median(values []float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func (r results) values(at point, metric string) []float64 {
	var values []float64
	for _, s := range r {
		if s.point == at && s.metric == metric {
			values = append(values, s.value)
		}
	}
	return values
}

func (r results) median(at point, metric string) float64 { return median(r.values(at, metric)) }

// points returns each point once, in the order of first appearance.
func (r results) points() []point {
	var points []point
	seen := make(map[point]bool)
	for _, s := range r {
		if !seen[s.point] {
			seen[s.point], points = true, append(points, s.point)
		}
	}
	return points
}

func (r results) series(system, setting string) []point {
	return slices.DeleteFunc(r.points(), func(p point) bool { return p.system != system || p.setting != setting })
}

// highest returns the point of a series with the highest median.
func (r results) highest(system, setting, metric string) point {
	best, most := point{system, setting, math.NaN()}, math.Inf(-1)
	for _, at := range r.series(system, setting) {
		if value := r.median(at, metric); value > most {
			best, most = at, value
		}
	}
	return best
}

func (r results) peak(system, setting, metric string) float64 {
	return r.median(r.highest(system, setting, metric), metric)
}

// conditions say how an experiment's samples came about.
type conditions struct{ command, hardware string }

var csvHeader = []string{"system", "setting", "x", "run", "metric", "value"}

func save(dir, name string, r results, c conditions) error {
	rows := [][]string{csvHeader}
	for _, s := range r {
		rows = append(rows, []string{s.system, s.setting, strconv.FormatFloat(s.x, 'f', -1, 64), strconv.Itoa(s.run),
			s.metric, strconv.FormatFloat(s.value, 'g', 7, 64)})
	}
	var text bytes.Buffer
	if err := csv.NewWriter(&text).WriteAll(rows); err != nil {
		return err
	}
	base := filepath.Join(dir, name)
	return errors.Join(os.WriteFile(base+".csv", text.Bytes(), 0o644),
		os.WriteFile(base+".txt", []byte(c.command+"\n"+c.hardware+"\n"), 0o644))
}

// restore returns no samples for an experiment that has not been run.
func restore(dir, name string) (results, conditions, error) {
	base := filepath.Join(dir, name)
	text, err := os.ReadFile(base + ".csv")
	if errors.Is(err, fs.ErrNotExist) {
		return nil, conditions{}, nil
	} else if err != nil {
		return nil, conditions{}, err
	}
	r, err := parseCSV(text)
	if err != nil {
		return nil, conditions{}, fmt.Errorf("%s.csv: %w", base, err)
	}
	about, err := os.ReadFile(base + ".txt")
	command, hardware, _ := strings.Cut(string(about), "\n")
	return r, conditions{strings.TrimSpace(command), strings.TrimSpace(hardware)}, err
}

func parseCSV(text []byte) (results, error) {
	rows, err := csv.NewReader(bytes.NewReader(bytes.TrimPrefix(text, []byte("\ufeff")))).ReadAll()
	if err != nil {
		return nil, err
	}
	if len(rows) == 0 || !slices.Equal(rows[0], csvHeader) {
		return nil, fmt.Errorf("the columns are not %s", strings.Join(csvHeader, ","))
	}
	var r results
	for i, row := range rows[1:] {
		x, xErr := strconv.ParseFloat(row[2], 64)
		run, runErr := strconv.Atoi(row[3])
		value, valueErr := strconv.ParseFloat(row[5], 64)
		if err := errors.Join(xErr, runErr, valueErr); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+2, err)
		}
		r = append(r, sample{point{row[0], row[1], x}, run, row[4], value})
	}
	return r, nil
}

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
)

// bench builds and tries mutants.
type bench struct {
	root, scratch  string
	match          string
	seeds, workers int
}

// verdict is what noticed a mutant.
type verdict struct {
	seed, checker string // empty if no seed did
	scenario      bool
}

func (b bench) try(ctx context.Context, m mutant) (v verdict, err error) {
	files, err := m.apply(b.root)
	if err != nil {
		return verdict{}, err
	}
	overlay, err := writeOverlay(files, b.scratch)
	if err != nil {
		return verdict{}, err
	}
	if b.seeds > 0 && m.beyondSeeds == "" {
		if v.seed, v.checker, err = b.runSeeds(ctx, overlay); err != nil {
			return verdict{}, err
		}
	}
	if m.scenario != "" {
		v.scenario, err = b.runScenario(ctx, overlay, m.testPackage, m.scenario)
	}
	return v, err
}

func (b bench) command(ctx context.Context, name string, args ...string) ([]byte, error) {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir = b.root
	return cmd.CombinedOutput()
}

// violation matches the simulator's report: the seed's plan, then the time and the checker.
var violation = regexp.MustCompile(`(?m)^seed (\d+): .*\n(?:at \S+: )?([^:\n]+)`)

func (b bench) runSeeds(ctx context.Context, overlay string) (seed, checker string, err error) {
	binary := filepath.Join(b.scratch, "simulate")
	if out, err := b.command(ctx, "go", "build", "-overlay", overlay, "-ldflags=-s -w", "-o", binary, "./internal/sim/simulate"); err != nil {
		return "", "", fmt.Errorf("%w\n%s", err, out)
	}
	out, err := b.command(ctx, binary, "-seeds", strconv.Itoa(b.seeds), "-workers", strconv.Itoa(b.workers), "-match", b.match, "-for", "24h")
	if found := violation.FindSubmatch(out); found != nil {
		return string(found[1]), string(found[2]), nil
	}
	if err != nil {
		return "", "", fmt.Errorf("%w\n%s", err, out)
	}
	return "", "", nil
}

// runScenario reports whether a test failed, which a fault in the build must not pass for.
func (b bench) runScenario(ctx context.Context, overlay, testPackage, pattern string) (failed bool, err error) {
	out, err := b.command(ctx, "go", "test", "-overlay", overlay, "-vet=off", "-run", pattern, testPackage)
	switch {
	case bytes.Contains(out, []byte("--- FAIL")):
		return true, nil
	case err != nil:
		return false, fmt.Errorf("%w\n%s", err, out)
	case bytes.Contains(out, []byte("no tests to run")):
		return false, errors.New("no test matches " + pattern)
	}
	return false, nil
}

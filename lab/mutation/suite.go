package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// check is a test or a scenario, in a binary that has every mutant of the sample.
type check struct {
	name, dir, binary string
	cost              time.Duration // CPU time with no mutant on
	// differs has the mutants that change something in this check. No other can make it fail.
	differs map[int]bool
}

// suite is a list of checks, the cheapest first.
type suite []check

// buildSuite compiles the tests in and below dirs with the sites in them, and runs those that match once.
func buildSuite(ctx context.Context, root, scratch string, dirs []string, match *regexp.Regexp, sites []site) (suite, error) {
	overlay, err := writeInstrumented(ctx, root, scratch, sites)
	if err != nil {
		return nil, err
	}
	list := []string{"list", "-f", "{{if or .TestGoFiles .XTestGoFiles}}{{.Dir}}\n{{end}}"}
	tested, err := output(ctx, root, "go", append(list, packagePatterns(dirs)...)...)
	if err != nil {
		return nil, err
	}
	var s suite
	for dir := range strings.Lines(tested) {
		dir, binary := strings.TrimSpace(dir), filepath.Join(scratch, fmt.Sprint(len(s), ".test"))
		if _, err := output(ctx, dir, "go", "test", "-c", "-overlay", overlay, "-vet=off", "-ldflags=-s -w", "-o", binary); err != nil {
			return nil, err
		}
		names, err := listChecks(ctx, dir, binary)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			if c := (check{name: name, dir: dir, binary: binary}); match.MatchString(c.String()) {
				if err := c.measure(ctx); err != nil {
					return nil, err
				}
				s = append(s, c)
			}
		}
	}
	slices.SortFunc(s, func(a, b check) int { return cmp.Compare(a.cost, b.cost) })
	return s, nil
}

func packagePatterns(dirs []string) (patterns []string) {
	for _, dir := range dirs {
		patterns = append(patterns, "./"+dir+"/...")
	}
	return patterns
}

func output(ctx context.Context, dir, name string, args ...string) (string, error) {
	var problems strings.Builder
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir, cmd.Stderr = dir, &problems
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%v: %w\n%s", cmd, err, &problems)
	}
	return string(out), nil
}

// listChecks counts each of the simulator's scripts as a check, since their costs are far apart.
func listChecks(ctx context.Context, dir, binary string) ([]string, error) {
	const scripted = "TestScenario"
	out, err := output(ctx, dir, binary, "-test.list", "^(Test|Fuzz|Example)")
	if err != nil {
		return nil, err
	}
	names := slices.DeleteFunc(strings.Fields(out), func(name string) bool { return name == scripted })
	scripts, err := filepath.Glob(filepath.Join(dir, "testdata", "scenarios", "*.txt"))
	for _, script := range scripts {
		names = append(names, scripted+"/"+strings.TrimSuffix(filepath.Base(script), ".txt"))
	}
	return names, err
}

func (c *check) String() string { return filepath.Base(c.dir) + "." + c.name }

func (c *check) command(ctx context.Context, env ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, c.binary, "-test.failfast", "-test.run", "^"+strings.ReplaceAll(c.name, "/", "$/^")+"$")
	// A test that a mutant kills leaves its files behind, so they go beside the binary.
	cmd.Dir, cmd.Env = c.dir, slices.Concat(os.Environ(), env, []string{"GOMAXPROCS=1", "TMPDIR=" + filepath.Dir(c.binary)})
	return cmd
}

var differsLine = regexp.MustCompile(`mutant (\d+) differs`)

func (c *check) measure(ctx context.Context) error {
	cmd := c.command(ctx, "MUTANT=0")
	out, err := cmd.CombinedOutput()
	if err != nil {
		return fmt.Errorf("%v fails with no mutant on: %w\n%s", c, err, differsLine.ReplaceAll(out, nil))
	}
	c.cost, c.differs = cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime(), map[int]bool{}
	for _, found := range differsLine.FindAllSubmatch(out, -1) {
		number, err := strconv.Atoi(string(found[1]))
		if err != nil {
			return err
		}
		c.differs[number] = true
	}
	return nil
}

// outcome is what the checks made of a mutant.
type outcome struct {
	caughtBy, message string // empty for a survivor
	tried             int    // checks in which it made a difference
}

// failureLine finds what a failed test says first, passing over the plan that begins a seed's report.
var failureLine = regexp.MustCompile(`(?m)^(?:panic: |fatal error: |\s+\w+\.go:\d+: (?:seed \d+: .*\n\s*)?)(.{1,120})`)

// try runs checks under a mutant until one fails.
func (s suite) try(ctx context.Context, number int) (o outcome, err error) {
	for _, c := range s {
		if !c.differs[number] {
			continue
		}
		o.tried++
		out, err := c.command(ctx, fmt.Sprint("MUTANT=", number), fmt.Sprint("MUTANT_CPU=", 5*c.cost+3*time.Second)).CombinedOutput()
		if err == nil {
			continue
		}
		// A signal comes from outside, and says nothing of the mutant.
		if exit, ok := errors.AsType[*exec.ExitError](err); !ok || !exit.Exited() {
			return o, fmt.Errorf("%v: %w", &c, err)
		}
		o.caughtBy = c.String()
		if found := failureLine.FindSubmatch(out); found != nil {
			o.message = string(found[1])
		}
		break
	}
	return o, nil
}

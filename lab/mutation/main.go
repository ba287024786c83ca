// Command mutation plants faults in the product, one at a time, and reports what catches each.
// The faults go in through go's -overlay flag, so no source file is touched.
//
//	cd lab && go run ./mutation [-seeds N] [pattern]
//
// It fails if nothing catches a mutant, if a mutant passes the scenario that it names, or if
// random seeds catch fewer than nine in ten of those that are not marked as beyond them.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
)

func main() {
	var b bench
	flag.IntVar(&b.seeds, "seeds", 3000, "random seeds to try on each mutant; 0 runs only the scenarios")
	flag.IntVar(&b.workers, "workers", runtime.GOMAXPROCS(0), "seeds to run at once")
	flag.StringVar(&b.match, "match", "", "try only the seeds whose plan matches this `regexp`")
	flag.Parse()
	if err := run(b, flag.Arg(0)); err != nil {
		fmt.Fprintln(os.Stderr, "mutation:", err)
		os.Exit(1)
	}
}

func run(b bench, pattern string) (err error) {
	filter, err := regexp.Compile(pattern)
	if err != nil {
		return err
	}
	mutants, err := loadMutants(filepath.Join("mutation", "mutants"))
	if err != nil {
		return err
	}
	mutants = slices.DeleteFunc(mutants, func(m mutant) bool { return !filter.MatchString(m.name) || b.seeds == 0 && m.scenario == "" })
	if len(mutants) == 0 {
		return fmt.Errorf("no mutant to try matches %q", pattern)
	}
	if b.root, err = filepath.Abs(".."); err != nil {
		return err
	}
	if b.scratch, err = os.MkdirTemp("", "mutation"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.scratch)) }()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()

	bySeeds, err := b.tryAll(ctx, mutants)
	tried := len(slices.DeleteFunc(slices.Clone(mutants), func(m mutant) bool { return m.beyondSeeds != "" }))
	fmt.Printf("\nRandom seeds caught %d of %d, with up to %d seeds each. Another %d are left to their tests.\n",
		bySeeds, tried, b.seeds, len(mutants)-tried)
	if pattern == "" && b.seeds > 0 && 10*bySeeds < 9*tried {
		err = errors.Join(err, errors.New("random seeds caught fewer than nine in ten"))
	}
	return err
}

// tryAll prints a Markdown table, a row at a time.
func (b bench) tryAll(ctx context.Context, mutants []mutant) (bySeeds int, problems error) {
	fmt.Println("| mutant | fault | seed | checker | scenario |\n| --- | --- | --- | --- | --- |")
	for _, m := range mutants {
		v, err := b.try(ctx, m)
		if ctx.Err() != nil {
			return bySeeds, ctx.Err()
		}
		if err != nil {
			problems = errors.Join(problems, fmt.Errorf("%s: %w", m.name, err))
			continue
		}
		scenario := ""
		switch {
		case v.scenario:
			scenario = "fails"
		case m.scenario != "":
			scenario, problems = "**passes**", errors.Join(problems, fmt.Errorf("%s passes its scenario", m.name))
		case v.seed == "":
			problems = errors.Join(problems, fmt.Errorf("nothing caught %s", m.name))
		}
		if v.seed == "" {
			v.seed = cmp.Or(m.beyondSeeds, "none")
		} else {
			bySeeds++
		}
		fmt.Printf("| %s | %s | %s | %s | %s |\n", m.name, m.description, v.seed, v.checker, scenario)
	}
	return bySeeds, problems
}

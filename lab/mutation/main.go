// Command mutation plants faults in the product, one at a time, and reports what catches each.
// The faults go in through go's -overlay flag, so no source file is touched.
//
//	cd lab && go run ./mutation [-seeds N] [pattern]
//	cd lab && go run ./mutation generate [-n N] [-seed N] [-tests folders] [-run regexp] [pattern]
//
// The first form tries the chosen mutants, in the folder mutants. It fails if nothing catches one, if
// one passes the scenario that it names, or if random seeds catch fewer than nine in ten of those
// that are not marked as beyond them.
//
// The second draws a sample of small changes to the deterministic packages. It fails if the tests
// miss one that harmless.txt does not list.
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
	"strings"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "mutation:", err)
		os.Exit(1)
	}
}

func run(args []string) (err error) {
	root, err := filepath.Abs("..")
	if err != nil {
		return err
	}
	scratch, err := os.MkdirTemp("", "mutation")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if len(args) > 0 && args[0] == "generate" {
		return runGenerated(ctx, sample{root: root, scratch: scratch}, args[1:])
	}
	return runChosen(ctx, bench{root: root, scratch: scratch}, args)
}

func runGenerated(ctx context.Context, s sample, args []string) (err error) {
	flags := flag.NewFlagSet("mutation generate", flag.ExitOnError)
	flags.IntVar(&s.size, "n", 50, "how many mutants to draw")
	flags.Uint64Var(&s.seed, "seed", 1, "which sample to draw")
	tested := flags.String("tests", strings.Join(deterministic, ",")+",internal/sim", "run the tests in and below these `folders`")
	checks := flags.String("run", "", "run only those whose package.Name matches this `regexp`")
	_ = flags.Parse(args) // exits on an error
	if s.size < 1 {
		return errors.New("-n must be at least 1")
	}
	if s.mutants, err = regexp.Compile(flags.Arg(0)); err != nil {
		return err
	}
	if s.checks, err = regexp.Compile(*checks); err != nil {
		return err
	}
	if s.harmless, err = loadHarmless(filepath.Join("mutation", harmlessFile)); err != nil {
		return err
	}
	s.mutated, s.tested = deterministic, strings.Split(*tested, ",")
	return s.run(ctx, os.Stdout)
}

func runChosen(ctx context.Context, b bench, args []string) error {
	flags := flag.NewFlagSet("mutation", flag.ExitOnError)
	flags.IntVar(&b.seeds, "seeds", 3000, "random seeds to try on each mutant; 0 runs only the scenarios")
	flags.IntVar(&b.workers, "workers", runtime.GOMAXPROCS(0), "seeds to run at once")
	flags.StringVar(&b.match, "match", "", "try only the seeds whose plan matches this `regexp`")
	_ = flags.Parse(args) // exits on an error
	pattern := flags.Arg(0)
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

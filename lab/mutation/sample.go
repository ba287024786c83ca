package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
)

// deterministic are the packages that the simulator runs, with those below them.
var deterministic = []string{"internal/protocol", "internal/session", "internal/execution", "internal/journal", "internal/admission"}

// sample is a run of generated mutants.
type sample struct {
	root, scratch   string
	mutated, tested []string // folders
	size            int
	seed            uint64
	mutants, checks *regexp.Regexp
	harmless        map[string]string // reasons by key
}

// draw takes the sites whose keys hash lowest, so that a change to the code leaves the rest of a
// sample as it was. It keeps their order.
func draw(sites []site, size int, seed uint64) []site {
	hashes := map[string][]byte{}
	for _, s := range sites {
		hash := sha256.Sum256(fmt.Append(nil, seed, " ", s.key))
		hashes[s.key] = hash[:]
	}
	ranked := slices.SortedFunc(slices.Values(sites), func(a, b site) int { return bytes.Compare(hashes[a.key], hashes[b.key]) })
	for _, s := range ranked[min(size, len(ranked)):] {
		delete(hashes, s.key)
	}
	return slices.DeleteFunc(slices.Clone(sites), func(s site) bool { return hashes[s.key] == nil })
}

// run prints a line for each mutant. It fails if one survives that is not listed as harmless, or the reverse.
func (s sample) run(ctx context.Context, out io.Writer) (problems error) {
	all, err := findSites(s.root, s.mutated)
	if err != nil {
		return err
	}
	all = slices.DeleteFunc(all, func(m site) bool { return !s.mutants.MatchString(m.key) })
	sites := draw(all, s.size, s.seed)
	if len(sites) == 0 {
		return fmt.Errorf("no generated mutant matches %q", s.mutants)
	}
	checks, err := buildSuite(ctx, s.root, s.scratch, s.tested, s.checks, sites)
	if err != nil {
		return err
	}
	caught, harmless := 0, 0
	for i, m := range sites {
		o, err := checks.try(ctx, i+1)
		if err != nil {
			return err
		}
		verdict, detail := "SURVIVED", fmt.Sprintf("it makes a difference in %d checks", o.tried)
		switch reason, listed := s.harmless[m.key]; {
		case o.caughtBy != "":
			caught++
			verdict, detail = "caught", o.caughtBy+": "+o.message
			if listed {
				problems = errors.Join(problems, fmt.Errorf("%s is listed as harmless, but %s fails", m.key, o.caughtBy))
			}
		case listed:
			harmless++
			verdict, detail = "harmless", reason
		}
		fmt.Fprintf(out, "%s\t%s:%d\t%s\t%s\n", verdict, m.path, m.line, m.key, detail)
	}
	survived := len(sites) - caught - harmless
	fmt.Fprintf(out, "\nOf %d mutants drawn from %d: %d caught, %d harmless, %d survived.\n", len(sites), len(all), caught, harmless, survived)
	if survived > 0 {
		problems = errors.Join(problems, errors.New("each survivor needs a check, or its code removed, or a reason in "+harmlessFile))
	}
	return problems
}

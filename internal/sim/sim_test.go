package sim

import (
	"bytes"
	"flag"
	"maps"
	"testing"
)

const defaultSeeds = 400

var seeds = flag.Uint64("seeds", defaultSeeds, "how many seeds to run")

func TestSeeds(t *testing.T) {
	t.Parallel()
	reached := Counts{}
	for seed := range *seeds {
		counts, err := Run(seed, nil)
		if err != nil {
			t.Fatalf("%v\nreplay: go run ./internal/sim/simulate -replay %d", err, seed)
		}
		maps.Copy(reached, counts)
	}
	// Seeds that pass without reaching these would prove little.
	wanted := []string{
		"epoch", "epoch that ends on a mark", "retirement", "replica gone for good", "snapshot transfer", "torn write", "no-op committed",
		"view that inherits slots", "view under a lying primary", "liar caught: equivocation", "lie: a client's",
		"request held back for want of room", "client dismissed", "frame for an earlier run", "frame from a wiped peer",
		"trial with a replica far behind", "replica sick for good", "shipped limits", "trial with an outage in lion",
		"membership: local commit begins", "membership: local commit ends", "membership: upgrade", "frame seen to arrive in parts",
		"agreed time in lion", "agreed time in dog", "agreed time in peacock", "application woken", "lie: a stamp",
		"entry in format 1", "entry in format 2", "application on disk resumes", "application on disk loses commits",
	}
	for _, tactic := range tactics {
		wanted = append(wanted, "lie: "+tactic.name)
	}
	for _, fault := range faults {
		wanted = append(wanted, "fault: "+fault.name)
	}
	for _, path := range wanted {
		if reached[path] == 0 && *seeds >= defaultSeeds {
			t.Errorf("no seed reached %q", path)
		}
	}
}

func TestASeedFixesTheRun(t *testing.T) {
	t.Parallel()
	for seed := range uint64(10) {
		var first, second bytes.Buffer
		for _, trace := range []*bytes.Buffer{&first, &second} {
			if _, err := Run(seed, trace); err != nil {
				t.Fatal(err)
			}
		}
		if first.Len() == 0 || !bytes.Equal(first.Bytes(), second.Bytes()) {
			t.Fatalf("seed %d gave traces of %d and %d bytes that differ", seed, first.Len(), second.Len())
		}
	}
}

package sim

import (
	"bytes"
	"flag"
	"testing"
)

var seeds = flag.Uint64("seeds", 400, "how many seeds to run")

func TestSeeds(t *testing.T) {
	t.Parallel()
	for seed := range *seeds {
		if _, err := Run(seed, nil); err != nil {
			t.Fatalf("%v\nreplay: go run ./internal/sim/simulate -replay %d", err, seed)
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

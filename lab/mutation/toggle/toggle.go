//go:build unix

// Package toggle is compiled into the product along with a sample of generated mutants, so that one
// build serves them all. The environment turns one of them on. While none is on, each reports the
// first time that it would have made a difference.
package toggle

import (
	"cmp"
	"fmt"
	"os"
	"runtime/metrics"
	"strconv"
	"sync"
	"syscall"
	"time"
)

// on is the number of the mutant that is on. They count from 1.
var on, _ = strconv.Atoi(os.Getenv("MUTANT"))

var reported sync.Map

// Differs is called where a mutant would change what happens, and reports whether it is on.
func Differs(mutant int) bool {
	if on == 0 {
		if _, seen := reported.Load(mutant); !seen {
			reported.Store(mutant, true)
			fmt.Fprintf(os.Stderr, "mutant %d differs\n", mutant)
		}
	}
	return mutant == on
}

// Force returns a condition's value, or under the mutant the forced one.
func Force(mutant int, forced, value bool) bool {
	if value != forced && Differs(mutant) {
		return forced
	}
	return value
}

// Less is a < b, or under the mutant a <= b.
func Less[T cmp.Ordered](mutant int, a, b T) bool { return a < b || a == b && Differs(mutant) }

// AtMost is a <= b, or under the mutant a < b.
func AtMost[T cmp.Ordered](mutant int, a, b T) bool { return a < b || a == b && !Differs(mutant) }

// Greater is a > b, or under the mutant a >= b.
func Greater[T cmp.Ordered](mutant int, a, b T) bool { return Less(mutant, b, a) }

// AtLeast is a >= b, or under the mutant a > b.
func AtLeast[T cmp.Ordered](mutant int, a, b T) bool { return AtMost(mutant, b, a) }

func init() {
	if limit, err := time.ParseDuration(os.Getenv("MUTANT_CPU")); err == nil {
		go func() {
			fmt.Fprintln(os.Stderr, "fatal error:", watch(limit))
			os.Exit(1)
		}()
	}
}

// watch returns when the process loops, deadlocks or eats memory. It goes by CPU time and by its own
// turns, since a deadline would take a busy or suspended machine for a hang.
func watch(limit time.Duration) (problem string) {
	const turn, idleTurns, leastWork, maxHeap = 200 * time.Millisecond, 50, 50 * time.Millisecond, 4 << 30
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	var lastWork time.Duration
	for idle := 0; idle < idleTurns; idle++ {
		time.Sleep(turn)
		var usage syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
			return err.Error()
		}
		metrics.Read(heap)
		switch used := time.Duration(usage.Utime.Nano() + usage.Stime.Nano()); {
		case used > limit:
			return "no end after " + limit.String() + " of CPU time"
		case heap[0].Value.Uint64() > maxHeap:
			return "the heap has passed 4 GiB"
		case used > lastWork+leastWork:
			lastWork, idle = used, 0
		}
	}
	return "deadlock"
}

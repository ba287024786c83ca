package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
)

// runDemo narrates one round.
func runDemo(ctx context.Context, o options) error {
	o.etcd, o.pace = false, 50*time.Millisecond
	say := func(format string, args ...any) { fmt.Fprintf(o.out, "\n"+format+"\n", args...) }
	r := newRunner(ctx, o)
	if shape := r.config.Shape(); !r.failed() && (shape.Crash == 0 || shape.Byzantine == 0 || r.config.Mode == cluster.Peacock) {
		r.failf("the demo needs a private primary that may crash, and a public replica that may lie")
	}
	if r.failed() {
		return r.close()
	}
	show := func() {
		if !r.failed() {
			fmt.Fprint(o.out, "\n   $ seemore status\n")
			for line := range strings.Lines(r.command("status", "--cluster", "admin")) {
				fmt.Fprintln(o.out, strings.TrimRight("   "+line, " \n"))
			}
			r.sleep(o.hold / 2)
		}
	}

	public := r.cloud(cluster.Public)
	say("1. %d private and %d public replicas run as real processes. %d clients read and write throughout.",
		len(r.cloud(cluster.Private)), len(public), len(r.callers))
	r.startLoad(1)
	r.awaitProgress("the first writes", len(r.callers))
	show()

	liar := public[len(public)-1]
	say("2. An attacker takes over public replica %d, with its real key. It casts false votes and forges replies.", liar)
	mind, release := r.hijack(liar, o.seed)
	mind.begin(falseVotes, falseReplies)
	primary := r.awaitNamed(liar).Primary
	show()

	say("3. The primary, replica %d, gets kill -9. The liar goes on lying.", primary)
	r.kill(primary)
	took := r.awaitProgress("writes under a new primary", len(r.callers))
	if !r.failed() {
		fmt.Fprintf(o.out, "   Within %.1f s every client has written again.\n", took.Seconds())
	}
	show()

	say("4. Replica %d restarts, and we check all that the clients saw.", primary)
	r.start(primary)
	calls := r.check(0)
	entries := r.audit(0)
	release()
	r.awaitConverged()
	if err := r.close(); err != nil {
		return err
	}
	fmt.Fprintf(o.out, "   The liar sent %d false votes and %d false replies.\n", r.tally.count(liesTold, falseVotes.name), r.tally.count(liesTold, falseReplies.name))
	fmt.Fprintf(o.out, "   All %d calls are linearizable, and all %d keys that were written once are there.\n", len(calls), entries)
	fmt.Fprintln(o.out, "   The replicas agree on one hash. Nothing was lost.")
	return nil
}

// awaitNamed waits until a private replica shows evidence against the liar.
func (b *testbed) awaitNamed(liar int) seemore.ClusterStatus {
	return b.awaitStatus("status to name the liar", func(s seemore.ClusterStatus) error {
		for _, r := range s.Replicas {
			for _, e := range r.Evidence {
				if r.Trust == cluster.Private && e.Culprit == liar {
					return nil
				}
			}
		}
		return errors.New("no private replica has evidence")
	})
}

package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
)

var accusation = regexp.MustCompile(`culprit=(\d+) offence=("[^"]*"|\S+)`)

// readLog sees an accusation even if the accuser is killed before anyone asks for its status.
func (b *testbed) readLog(id int, line string) {
	if m := accusation.FindStringSubmatch(line); m != nil {
		culprit, _ := strconv.Atoi(m[1]) // the pattern has only digits
		b.judge(id, culprit, m[2])
		b.tally.add("evidence", strings.Trim(m[2], `"`), 1)
	} else if strings.Contains(line, "catching up from a snapshot") {
		b.tally.add("replicas", "snapshot transfers", 1)
	}
}

func (b *testbed) judge(accuser, culprit int, offence string) {
	if !b.suspected(accuser) && !b.suspected(culprit) {
		b.failf("replica %d accused honest replica %d of %s", accuser, culprit, offence)
	}
}

func (b *testbed) suspect(id int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.suspects[id] = true
}

func (b *testbed) suspected(id int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.suspects[id]
}

// pardon restarts all replicas, which drops their evidence, so that any may be hijacked next.
func (b *testbed) pardon() {
	b.kill(b.all()...)
	b.mu.Lock()
	clear(b.suspects)
	b.mu.Unlock()
	b.start(b.all()...)
}

// awaitStatus returns the first status that names a primary and that unmet accepts.
// It checks the evidence and alarms in each.
func (b *testbed) awaitStatus(what string, unmet func(seemore.ClusterStatus) error) (status seemore.ClusterStatus) {
	b.await(what, func() (err error) {
		ctx, cancel := context.WithTimeout(b.ctx, waitLimit)
		defer cancel()
		if status, err = b.admin.Status(ctx); err != nil {
			return err
		}
		for _, r := range status.Replicas {
			for _, e := range r.Evidence {
				b.judge(r.ID, e.Culprit, e.Kind)
			}
			if r.Alarm != "" && !b.suspected(r.ID) {
				b.failf("replica %d raised an alarm: %s", r.ID, r.Alarm)
			}
		}
		if status.Primary < 0 {
			return errors.New("no primary is known")
		}
		return unmet(status)
	})
	return status
}

func (b *testbed) status() seemore.ClusterStatus {
	return b.awaitStatus("a primary", func(seemore.ClusterStatus) error { return nil })
}

// awaitConverged waits until every replica is at one slot with one hash.
func (b *testbed) awaitConverged() seemore.ClusterStatus {
	return b.awaitStatus("the replicas to converge", func(s seemore.ClusterStatus) error {
		for i, r := range s.Replicas {
			for _, other := range s.Replicas[:i] {
				if r.Up && other.Up && r.Executed == other.Executed && r.Hash != other.Hash {
					b.failf("replicas %d and %d have forked: their hashes differ at slot %d", other.ID, r.ID, r.Executed)
				}
			}
			if !r.Up || r.Executed != s.Replicas[0].Executed {
				return fmt.Errorf("replica %d differs: %+v", r.ID, s.Replicas)
			}
		}
		return nil
	})
}

// setMode asks again after a refusal, which is right while a replica that has just restarted
// is not yet known to be back.
func (b *testbed) setMode(mode cluster.Mode) {
	b.await("a switch to "+mode.String(), func() error {
		ctx, cancel := context.WithTimeout(b.ctx, waitLimit)
		defer cancel()
		return b.admin.SetMode(ctx, mode)
	})
}

// tally counts what a run has done, by topic and name. It is safe for concurrent use.
type tally struct {
	mu     sync.Mutex
	topics map[string]map[string]int
}

func (t *tally) add(topic, name string, n int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.topics == nil {
		t.topics = map[string]map[string]int{}
	}
	if t.topics[topic] == nil {
		t.topics[topic] = map[string]int{}
	}
	t.topics[topic][name] += n
}

func (t *tally) count(topic, name string) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.topics[topic][name]
}

func (t *tally) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	var s strings.Builder
	for _, topic := range slices.Sorted(maps.Keys(t.topics)) {
		var counts []string
		for _, name := range slices.Sorted(maps.Keys(t.topics[topic])) {
			counts = append(counts, fmt.Sprint(name, " ", t.topics[topic][name]))
		}
		fmt.Fprintf(&s, "  %-14s %s\n", topic, strings.Join(counts, ", "))
	}
	return s.String()
}

// Package sim runs the real core, journal, executor and client under a simulated network, disks
// and clocks. A seed fixes everything that happens, so a failure can be replayed.
// It is for tests only; nothing here is linked into the product.
package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

// World is one simulated cluster with its clients.
type World struct {
	plan  Plan
	rng   *rand.Rand
	trace io.Writer

	now    time.Duration
	events eventQueue
	serial uint64

	keyring       keyring
	members       wire.Membership // of the first epoch
	operator      wire.Keys
	replicas      []*replica
	clients       []*client
	clientsMade   int
	net           network
	check         checker
	audit         *auditor   // nil unless the plan asks for it
	adversary     *adversary // nil unless the plan has tactics
	endpointsMade int
	stateSizes    []stateSize
	epochHistory
	// expected, if set, sees each event first, and keeps it from the checker by returning true.
	expected func(*process, protocol.Event) bool

	control  bool // this run is only a yardstick for another
	progress progress
	fetched  map[fetchedItem]bool // nil unless progress is being measured over a link with a limit

	// Counts says how often each path of note was taken.
	Counts Counts
	err    error
}

// Counts maps the name of something that happened to how often it did.
type Counts map[string]int

// NewWorld starts all replicas of a plan. A nil trace is silent.
func NewWorld(plan Plan, trace io.Writer) *World {
	w := &World{plan: plan, rng: rand.New(rand.NewPCG(plan.Seed, 1)), trace: trace, Counts: Counts{}}
	w.stateSizes = []stateSize{{bytes: plan.StateBytes}}
	w.keyring = newKeyring(plan.RealSignatures)
	w.check = newChecker(w)
	w.net.init(w)
	if plan.Audit {
		w.audit = &auditor{world: w, batches: map[heldBatch]wire.Set{}, floors: map[*replica]wire.Slot{}, incarnations: map[metPeer]uint64{}, synced: map[*replica]wire.Slot{}}
	}
	w.operator = w.keyring.make()
	w.clientKeys = w.keyring.make()

	shape := plan.Shape
	w.members.Config = cluster.Config{
		ID: clusterID, Epoch: 1, Crash: shape.Crash, Byzantine: shape.Byzantine, PublicCrash: shape.PublicCrash,
		LionOnly: shape.LionOnly, Mode: plan.Mode, Timeout: Timeout, CheckpointBytes: 64 << 20,
		Clients: []cluster.PublicKey{w.clientKeys.Public()}, Operators: []cluster.PublicKey{w.operator.Public()},
	}
	for id := range shape.Size() {
		trust := cluster.Public
		if id < shape.Private {
			trust = cluster.Private
		}
		r := w.addReplica(id, trust, w.keyring.make())
		w.members.Replicas = append(w.members.Replicas, r.member)
	}
	w.members.Auto, w.members.LocalCommit = plan.Auto, plan.LocalCommit
	if w.members.Format = plan.Format; plan.Format != cluster.Format1 {
		w.members.Founding = cluster.Founding{Format: plan.Format, Private: w.members.PrivateKeys(), Operators: w.members.Operators, Clients: w.members.Clients}
	}
	w.sealEpoch(&w.members)
	var lyingKeys wire.Keys
	if plan.LyingClient {
		lyingKeys = w.keyring.make()
		w.members.Clients = append(w.members.Clients, lyingKeys.Public())
	}
	w.epochs = []wire.Membership{w.members}
	if len(plan.Tactics) > 0 || plan.Twins {
		w.corrupt()
	}
	for range plan.Clients {
		w.addClient(w.clientKeys)
	}
	if plan.LyingClient {
		w.addClient(lyingKeys).lying = true
	}
	for _, r := range w.replicas {
		r.folder = w.members
		r.start()
	}
	return w
}

// Timeout is the suspicion timeout of every simulated cluster.
const Timeout = time.Second

func (w *World) after(delay time.Duration, do func()) { w.schedule(delay, action{do: do}) }

func (w *World) schedule(delay time.Duration, a action) {
	w.serial++
	w.events.push(w.now+delay, w.serial, a)
}

// runUntil reports whether done came true within the time limit, and without a violation.
func (w *World) runUntil(limit time.Duration, done func() bool) bool {
	end := w.now + limit
	for w.err == nil && !done() {
		if len(w.events.heap) == 0 || w.events.heap[0].at > end {
			w.now = end
			return false
		}
		var next action
		switch w.now, next = w.events.pop(); {
		case next.encoded != nil:
			w.net.deliver(next.from, next.to, next.encoded)
		case next.do == nil:
			next.to.receive(next.from, next.frame)
		case next.process != nil:
			next.process.input(next.do)
		default:
			next.do()
		}
	}
	return w.err == nil
}

func (w *World) runFor(d time.Duration) { w.runUntil(d, func() bool { return false }) }

func (w *World) logf(format string, args ...any) {
	if w.trace != nil {
		_, _ = fmt.Fprintf(w.trace, "%10.6f %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

// failf ends the run with its first violation.
func (w *World) failf(format string, args ...any) {
	if w.err == nil {
		w.err = fmt.Errorf("at %v: %w", w.now, fmt.Errorf(format, args...))
		w.logf("VIOLATION %v", w.err)
	}
}

func (w *World) chance(p float64) bool { return p > 0 && w.rng.Float64() < p }

// upTo draws a time from zero to limit.
func (w *World) upTo(limit time.Duration) time.Duration {
	return time.Duration(w.rng.Int64N(int64(limit) + 1))
}

// around draws a time with that mean and a long tail.
func (w *World) around(mean time.Duration) time.Duration {
	return time.Duration(w.rng.ExpFloat64() * float64(mean))
}

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

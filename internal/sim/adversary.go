package sim

import (
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
	"github.com/seemore-smr/seemore/internal/wire"
)

// adversary directs all liars, through the faults and after them. A liar runs the real core, so
// it always has something plausible to say, and tactics change what it says and to whom.
// Liars share their keys and all that is sent to any of them, and hear it without delay.
type adversary struct {
	world *World
	// favored splits the honest endpoints in two, by index, and muted picks kinds of message.
	favored, muted uint64
	known          map[uint64]*knowledge // by epoch
	drippingUntil  map[lane]time.Duration
	overheard      []wire.Message // of any epoch
}

// tactic is one way to lie. Any of its functions may be nil.
type tactic struct {
	name string
	// blatant lies can be proved, and a liar that is caught is passed over.
	blatant bool
	// steady tactics apply each time. The others apply as often as the plan's LieChance says.
	steady bool
	// suits says that a plan gives the tactic its chance, so that it is drawn more often.
	suits func(*Plan) bool
	// rewrite returns what to send in place of the core's message, which it must not change.
	rewrite func(l liar, to endpoint, m wire.Message) wire.Message
	// react answers a message, and ignores keeps one from the core.
	react   func(l liar, from endpoint, m wire.Message)
	ignores func(l liar, m wire.Message) bool
	// act says something unasked to a running replica of the same epoch.
	act func(l liar, to *replica)
}

var tactics = slices.Concat(silences, votingLies, viewLies, logLies, noises, timingLies)

// liar is a lying process, with what all liars know of its epoch.
type liar struct {
	*process
	*knowledge
}

func (w *World) startAdversary() {
	w.adversary = &adversary{world: w, known: map[uint64]*knowledge{}, drippingUntil: map[lane]time.Duration{}}
	w.adversary.regroup()
	w.adversary.actNowAndThen()
}

// corrupt picks the liars of the first epoch.
func (w *World) corrupt() {
	publics := slices.Clone(w.replicas[w.plan.Shape.Private:])
	// The first public replica is the first primary. Without private ones, the second leads a view change.
	switch {
	case w.plan.Trial != Trial{} && inPeacock(&w.plan):
	case allPublic(&w.plan) && w.chance(0.6):
		publics = publics[1:]
	case w.chance(0.25):
		slices.Reverse(publics)
	case w.chance(0.2):
		w.rng.Shuffle(len(publics), func(i, j int) { publics[i], publics[j] = publics[j], publics[i] })
	}
	for _, r := range publics[:min(w.plan.Liars, len(publics))] {
		w.logf("%v lies", r)
		if r.lying = true; w.plan.Twins {
			twin := w.addReplica(r.member.ID, cluster.Public, r.keys)
			twin.lying, twin.twin, twin.twinned, r.twinned = true, true, true, true
		}
	}
	w.startAdversary()
}

func (a *adversary) regroup() {
	w := a.world
	a.favored, a.muted = w.rng.Uint64(), w.rng.Uint64()
	w.after(w.around(4*Timeout), a.regroup)
}

func (a *adversary) favors(e endpoint) bool { return a.favored>>(e.ordinal()%64)&1 == 1 }

// talks reports whether a liar is in touch with an endpoint. Twins take one side each.
func (a *adversary) talks(r *replica, e endpoint) bool { return !r.twinned || r.twin != a.favors(e) }

func (a *adversary) knowledge(epoch uint64) *knowledge {
	if a.known[epoch] == nil {
		a.known[epoch] = newKnowledge()
	}
	return a.known[epoch]
}

func (a *adversary) liar(p *process) liar { return liar{p, a.knowledge(p.members.Epoch)} }

func (a *adversary) applies(t *tactic) bool {
	return t.steady || a.world.chance(a.world.plan.LieChance)
}

// actNowAndThen lets a liar act now and then.
func (a *adversary) actNowAndThen() {
	w := a.world
	w.after(w.around(Timeout/20), a.actNowAndThen)
	for _, r := range w.replicas {
		if !r.lying || r.process == nil {
			continue
		}
		for i := range w.plan.Tactics {
			t := &w.plan.Tactics[i]
			if t.act == nil || !a.applies(t) {
				continue
			}
			if to := w.anyReplica(); r.process != nil && !to.lying && to.process != nil && to.process.members.Epoch == r.process.members.Epoch {
				w.Counts["lie: "+t.name]++
				t.act(a.liar(r.process), to)
			}
		}
	}
}

// relay sends what a liar's core meant for an honest endpoint, or something else.
func (a *adversary) relay(p *process, to endpoint, frame wire.Frame) {
	if !a.talks(p.replica, to) {
		return
	}
	l, w := a.liar(p), a.world
	m := l.supplement(frame.Message)
	for i := range w.plan.Tactics {
		t := &w.plan.Tactics[i]
		if t.rewrite == nil || !a.applies(t) {
			continue
		}
		lie := t.rewrite(l, to, m)
		if lie != m {
			w.Counts["lie: "+t.name]++
		}
		if m = lie; m == nil {
			return
		}
	}
	if m == frame.Message {
		w.net.send(p.replica, to, frame, w.encode(frame))
		return
	}
	frame.Message = m
	w.net.send(p.replica, to, frame, frame.Encode())
}

// overhear shows a liar an honest endpoint's frame as it is sent.
func (a *adversary) overhear(r *replica, from endpoint, frame wire.Frame) {
	if _, idle := frame.Message.(*wire.Heartbeat); idle {
		return
	}
	w := a.world
	a.overheard = remember(w, a.overheard, frame.Message)
	if sender, ok := from.(*replica); ok {
		if position, member := w.epochs[frame.Epoch-1].Position(sender.member.Key); member {
			a.knowledge(frame.Epoch).learn(w, position, sender.private(), frame.Message)
		}
	} else if m, ok := frame.Message.(*wire.Submit); ok {
		a.knowledge(frame.Epoch).learnRequests(w, m.Request)
	}
	p := r.process
	if p == nil || p.starting || p.members.Epoch != frame.Epoch {
		return
	}
	for i := range w.plan.Tactics {
		if t := &w.plan.Tactics[i]; t.react != nil && a.applies(t) {
			sent := w.serial
			if t.react(a.liar(p), from, frame.Message); w.serial != sent {
				w.Counts["lie: "+t.name]++
			}
		}
	}
}

// ignores reports whether a liar keeps a frame from its core.
func (a *adversary) ignores(p *process, from endpoint, frame wire.Frame) bool {
	if !a.talks(p.replica, from) {
		return true
	}
	for i := range a.world.plan.Tactics {
		if t := &a.world.plan.Tactics[i]; t.ignores != nil && t.ignores(a.liar(p), frame.Message) {
			a.world.Counts["lie: "+t.name]++
			return true
		}
	}
	return false
}

// forget restarts a liar on an empty disk, under the incarnation that its peers know.
func (r *replica) forget() {
	r.stop(false)
	r.fs, r.sickDisk = memfs.New(dataDir), false
	r.world.after(r.world.around(Timeout/10), r.start)
}

func (l liar) favors(e endpoint) bool { return l.world.adversary.favors(e) }

func (l liar) shape() cluster.Shape { return l.members.Shape() }

func (l liar) self() wire.Replica {
	position, _ := l.members.Position(l.member.Key)
	return position
}

func (l liar) signer() wire.Signer { return wire.NewSigner(l.keys, l.members.Config) }

func (l liar) sign(s wire.Statement) wire.Signature { return l.signer().Sign(s) }

func (l liar) frame(m wire.Message) wire.Frame {
	return wire.Frame{Epoch: l.members.Epoch, Incarnation: l.incarnation, Message: m}
}

func (l liar) tell(to endpoint, m wire.Message) {
	frame := l.frame(m)
	l.world.net.send(l.replica, to, frame, frame.Encode())
}

// honest yields the epoch's honest replicas.
func (l liar) honest() iter.Seq[*replica] {
	return func(yield func(*replica) bool) {
		for _, machines := range l.peers {
			if r := machines[0]; !r.lying && !yield(r) {
				return
			}
		}
	}
}

// coalition yields the epoch's running liars, this one included.
func (l liar) coalition() iter.Seq[liar] {
	return func(yield func(liar) bool) {
		for _, machines := range l.peers {
			if p := machines[0].process; p != nil && p.lying && p.members.Epoch == l.members.Epoch && !yield(liar{p, l.knowledge}) {
				return
			}
		}
	}
}

// signAll returns the signatures of all liars.
func (l liar) signAll(s wire.Statement) (signatures []wire.Signed) {
	for position, machines := range l.peers {
		if r := machines[0]; r.lying {
			signatures = append(signatures, wire.Signed{Signer: wire.Replica(position), Signature: wire.NewSigner(r.keys, l.members.Config).Sign(s)})
		}
	}
	return signatures
}

// forgeAll returns the liars' signatures, filled up in one of the ways that must not count.
func (l liar) forgeAll(s wire.Statement) []wire.Signed {
	signatures, own := l.signAll(s), wire.Signed{Signer: l.self(), Signature: l.sign(s)}
	switch l.world.rng.IntN(4) {
	case 0:
		return slices.Repeat(signatures, 4)
	case 1:
		signatures = signatures[:0]
		for position := range l.peers {
			signatures = append(signatures, wire.Signed{Signer: wire.Replica(position), Signature: own.Signature})
		}
	case 2:
		for outsider := range wire.Replica(len(l.peers)) {
			signatures = append(signatures, wire.Signed{Signer: wire.Replica(len(l.peers)) + outsider, Signature: own.Signature})
		}
	}
	return signatures
}

// bogusDigest returns a digest of nothing, on which all liars agree.
func bogusDigest(n wire.Slot) wire.Digest { return wire.Hash(fmt.Append(nil, "bogus ", n)) }

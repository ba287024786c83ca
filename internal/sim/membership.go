package sim

import (
	"errors"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

// epochHistory is the operator's side of membership changes.
type epochHistory struct {
	epochs []wire.Membership        // from the first; the last may be only ordered
	chain  []*wire.EpochCertificate // the links that honest replicas have followed
	// clientKeys are what honest clients sign with once the last epoch is in force.
	clientKeys wire.Keys
	// foldersLackChain gives new members only their cluster file.
	foldersLackChain bool
}

func (s *epochHistory) inForce() wire.Membership { return s.epochs[len(s.chain)] }

func (s *epochHistory) isMember(r *replica) bool {
	_, member := s.epochs[len(s.chain)].Position(r.member.Key)
	return member
}

func (s *epochHistory) changing() bool { return len(s.epochs) > len(s.chain)+1 }

// machines returns the replicas of a membership by position, without twins.
func (w *World) machines(members wire.Membership) []*replica {
	found := make([]*replica, len(members.Replicas))
	for _, r := range w.replicas {
		if position, member := members.Position(r.member.Key); member && !r.twin {
			found[position] = r
		}
	}
	return found
}

// change is a next membership in the making.
type change struct {
	name string
	next wire.Membership
	// leave are the members that go, and join the trust of those that come.
	leave []*replica
	join  []cluster.Trust
}

const newClientKeys = "new client keys"

func (w *World) drawChange() change {
	c := change{next: w.inForce()}
	shape, members := c.next.Shape(), w.machines(c.next)
	c.next.Epoch++
	w.sealEpoch(&c.next)
	w.rng.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	if c.next.Format < cluster.NewestFormat && w.chance(0.5) {
		c.name, c.next.Format = "upgrade", cluster.NewestFormat
		return c
	}
	if c.next.Format >= cluster.Format2 && shape.CheckLocalCommit() == nil && w.chance(0.4) {
		c.next.LocalCommit, c.next.Auto = !c.next.LocalCommit, false
		c.name = map[bool]string{true: "local commit begins", false: "local commit ends"}[c.next.LocalCommit]
		return c
	}
	switch w.rng.IntN(6) {
	case 0:
		c.name = newClientKeys
	case 1:
		c.name, c.join = "m grows", slices.Repeat([]cluster.Trust{cluster.Public}, 3)
		c.next.Byzantine++
	case 2:
		publics := slices.DeleteFunc(members, (*replica).private)
		c.name, c.leave = "m shrinks", publics[:min(3, shape.Public)]
		c.next.Byzantine--
	default:
		old := members[max(slices.IndexFunc(members, func(r *replica) bool { return r.gone }), 0)]
		c.name, c.leave, c.join = "a public replica is replaced", []*replica{old}, []cluster.Trust{old.member.Trust}
		if old.private() {
			c.name = "a private replica is replaced"
		}
	}
	return c
}

// allowed reports whether the faults stay within the bounds of both epochs, with honest replicas
// left to hand the state over.
func (w *World) allowed(c change) bool {
	old := w.inForce().Shape()
	next := old
	next.Byzantine = c.next.Byzantine
	var unsure int
	var stay faultCount
	for _, r := range w.machines(w.inForce()) {
		leaves := slices.Contains(c.leave, r)
		if leaves || r.lying || r.gone {
			unsure++
		}
		if !leaves {
			stay.add(r)
		}
	}
	next.Public += len(c.join) - len(c.leave)
	return next.Validate() == nil && next.Size() <= 12 && stay.within(next) && unsure < old.LionQuorum() &&
		(stay.soundPrivates > 0 || stay.soundPublics > next.Byzantine && !w.plan.Sealed)
}

// faultCount sorts a membership's replicas by what is wrong with them for good.
type faultCount struct{ liars, gonePrivates, gonePublics, soundPrivates, soundPublics int }

func (f *faultCount) add(r *replica) {
	switch {
	case r.lying:
		f.liars++
	case r.gone && r.private():
		f.gonePrivates++
	case r.gone:
		f.gonePublics++
	case r.private():
		f.soundPrivates++
	default:
		f.soundPublics++
	}
}

func (f *faultCount) within(s cluster.Shape) bool {
	return f.liars <= s.Byzantine && f.liars+f.gonePublics <= s.Byzantine+s.PublicCrash && f.gonePrivates <= s.Crash
}

func (w *World) reconfigure() {
	c, firstNew := w.drawChange(), len(w.replicas)
	if w.changing() || len(w.epochs) > 3 || !w.allowed(c) {
		return
	}
	clientKeys := w.clientKeys
	if c.name == newClientKeys {
		clientKeys = w.keyring.make()
		c.next.Clients = slices.Concat([]cluster.PublicKey{clientKeys.Public()}, c.next.Clients[1:])
	}
	w.addMembers(&c)
	if _, err := w.inForce().Successor(c.next.Encode()); err != nil {
		w.Counts["membership: change refused"]++
		w.replicas = w.replicas[:firstNew]
		return
	}
	w.logf("the operator orders epoch %d: %s; %v leave, %v join", c.next.Epoch, c.name, c.leave, w.replicas[firstNew:])
	w.Counts["membership: "+c.name]++
	order := wire.Request{Kind: wire.RequestReconfigure, RequestID: wire.RequestID{Sequence: c.next.Epoch}, Body: c.next.Encode()}
	request, err := wire.ParseRequest(order.Sign(wire.NewSigner(w.operator, w.inForce().Config)))
	if err != nil {
		w.failf("format: the operator's order: %w", err)
	}
	w.epochs, w.clientKeys = append(w.epochs, c.next), clientKeys
	w.repeatOrder(request, c.next.Epoch-1)
}

// addMembers makes the new members and lists them with those that stay. As many lie as may.
func (w *World) addMembers(c *change) {
	c.next.Replicas = nil
	var faults faultCount
	for _, r := range w.machines(w.inForce()) {
		if !slices.Contains(c.leave, r) {
			c.next.Replicas = append(c.next.Replicas, r.member)
			faults.add(r)
		}
	}
	firstNew := len(w.replicas)
	for _, trust := range c.join {
		r, at := w.addReplica(len(w.replicas), trust, w.keyring.make()), 0
		if r.notYetMember = true; trust == cluster.Public {
			at = len(c.next.Replicas)
		}
		c.next.Replicas = slices.Insert(c.next.Replicas, at, r.member)
	}
	shape := c.next.Shape()
	if len(w.plan.Faults) > 0 || !shape.Supports(c.next.Mode) { // a script keeps its mode
		c.next.Mode = pick(w.rng, shape.Modes()...)
	}
	for _, r := range w.replicas[firstNew:] {
		if r.folder = c.next; !r.private() && w.adversary != nil {
			faults.liars++
			r.lying = faults.within(shape)
		}
	}
}

// repeatOrder hands an order to replicas until its epoch has ended.
func (w *World) repeatOrder(order wire.Request, epoch uint64) {
	if w.inForce().Epoch != epoch {
		return
	}
	receivers := []*replica{w.primary(), w.anyReplica()}
	if w.net.healed && w.plan.Sealed {
		// Only a private replica that stays takes it, and a real operator does not leave that to chance.
		receivers = w.replicas
	}
	for _, r := range receivers {
		if p := r.process; p != nil && p.members.Epoch == epoch {
			p.input(func() {
				if p.members.Epoch == epoch { // a paused replica takes its input later
					p.fromOperator(order)
				}
			})
		}
	}
	w.after(w.around(Timeout/2), func() { w.repeatOrder(order, epoch) })
}

// enteredEpoch starts the new members, and hands out new client keys, when a change comes into force.
func (w *World) enteredEpoch(p *process, e protocol.EnteredEpoch) {
	if int(e.Membership.Epoch) > len(w.epochs) {
		w.epochs = append(w.epochs, e.Membership) // a scenario has ordered it
	}
	if p.lying || e.Membership.Epoch != w.inForce().Epoch+1 {
		return
	}
	w.chain = append(w.chain, e.Certificate)
	w.Counts["epoch"]++
	if e.Certificate.IsEndMark() {
		w.Counts["epoch that ends on a mark"]++
	}
	for _, r := range w.replicas {
		if r.notYetMember {
			w.after(w.around(Timeout/4), r.start)
			r.notYetMember = false
		}
	}
	for _, c := range w.clients {
		if !c.lying && c.keys.Public() != w.clientKeys.Public() {
			w.after(0, func() { w.replaceClient(c) })
		}
	}
}

// retire reports whether an error is the proper end of a replica that a change has left out.
func (w *World) retire(r *replica, err error) bool {
	if _, member := w.epochs[len(w.epochs)-1].Position(r.member.Key); member || !errors.Is(err, protocol.ErrRetired) {
		return false
	}
	w.Counts["retirement"]++
	r.gone = true
	w.after(0, func() { r.stop(false) })
	return true
}

// lookUpChain stands for the lookup by which a sleeper finds a cluster whose members have changed.
func (w *World) lookUpChain() {
	w.after(Timeout, w.lookUpChain)
	for _, r := range w.replicas {
		if p := r.process; p != nil && p.members.Epoch < w.inForce().Epoch {
			certificate := w.chain[p.members.Epoch-1]
			p.input(func() { p.core.Learn(certificate) })
		}
	}
	for _, c := range w.clients {
		if epoch := c.members.Epoch; epoch < w.inForce().Epoch {
			for _, via := range w.machines(c.members) {
				c.receive(via, wire.Frame{Message: w.chain[epoch-1].Abridged()})
			}
		}
	}
}

// settled reports whether every sound member has joined the last epoch. Until then it counts as a fault.
func (w *World) settled() bool {
	members := w.inForce()
	return !w.changing() && (members.Epoch == 1 || !slices.ContainsFunc(w.machines(members), func(r *replica) bool {
		return !r.gone && !r.lying && (r.process == nil || r.process.members.Epoch != members.Epoch || !r.process.core.Status().Joined)
	}))
}

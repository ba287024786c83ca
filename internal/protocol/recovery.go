package protocol

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/seemore-smr/seemore/internal/protocol/proof"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Recovery gathers a replica's state from its log. The zero value is an empty log.
//
// The log may begin anywhere: whatever must outlive a prune is written again before it.
type Recovery struct {
	// Identity is nil until the first record. The host writes it at a replica's first start.
	Identity *wire.Identity

	known   []wire.PeerIncarnation
	chain   []*wire.EpochCertificate
	history history
	stable  wire.Stable

	epoch uint64
	recoveredEpoch
}

type recoveredEpoch struct {
	promise *wire.Promise
	view    *wire.NewView
	mark    *wire.Mark
	final   []byte
	slots   map[wire.Slot]*recoveredSlot
}

type recoveredSlot struct {
	batches     []recoveredBatch
	certificate *wire.Certificate
	endorsed    *wire.Offer
}

// recoveredBatch keeps the requests without their bodies, but for orders to reconfigure.
type recoveredBatch struct {
	digest   wire.Digest
	bytes    int
	requests []wire.Request
}

// Add takes the next record. It keeps all of it but a batch's data.
func (r *Recovery) Add(record wire.Record) error {
	if record.Epoch > r.epoch {
		r.epoch, r.recoveredEpoch = record.Epoch, recoveredEpoch{}
	}
	switch f := record.Fact.(type) {
	case *wire.Identity:
		r.Identity = f
	case *wire.PeerIncarnation:
		if !slices.Contains(r.known, *f) {
			r.known = append(r.known, *f)
		}
	case *wire.EpochCertificate:
		r.addEpochCertificate(f)
	case *wire.Promise:
		r.promise = f
	case *wire.NewView:
		r.view = f
	case *wire.Batch:
		return r.addBatch(f)
	case *wire.Offer:
		r.slot(f.Slot).endorsed = f
	case *wire.Certificate:
		r.slot(f.Slot).certificate = f
	case *wire.Committed:
		r.addCommitted(f)
	case *wire.Mark:
		r.mark = f
		maps.DeleteFunc(r.slots, func(n wire.Slot, _ *recoveredSlot) bool { return n <= f.Slot })
	case *wire.Stable:
		r.addStable(f)
	}
	return nil
}

func (r *Recovery) slot(n wire.Slot) *recoveredSlot {
	if r.slots == nil {
		r.slots = map[wire.Slot]*recoveredSlot{}
	}
	if r.slots[n] == nil {
		r.slots[n] = new(recoveredSlot)
	}
	return r.slots[n]
}

func (r *Recovery) addEpochCertificate(certificate *wire.EpochCertificate) {
	i, found := slices.BinarySearchFunc(r.chain, certificate.Epoch, func(l *wire.EpochCertificate, epoch uint64) int {
		return int(l.Epoch) - int(epoch)
	})
	if !found {
		r.chain = slices.Insert(r.chain, i, certificate)
	}
}

func (r *Recovery) addBatch(f *wire.Batch) error {
	requests, err := wire.ParseBatch(f.Data)
	if err != nil {
		// A replica that does not vote stores a public primary's batch unchecked, and the first
		// release took some that this one does not. No honest proxy endorsed such a batch.
		return nil
	}
	for i := range requests {
		q := &requests[i]
		if q.Encoded = nil; q.Kind == wire.RequestReconfigure {
			q.Body = slices.Clone(q.Body)
		} else {
			q.Body = nil
		}
	}
	s := r.slot(f.Slot)
	s.batches = append(s.batches, recoveredBatch{f.Digest, len(f.Data), requests})
	return nil
}

func (r *Recovery) addCommitted(f *wire.Committed) {
	if r.history.head() != f.After {
		r.history.restartAt(f.After)
	}
	r.history.extend(f.Digest, 0)
	if f.Next != nil {
		r.final = f.Next
	}
	// After a long catch-up, most slots were never voted on.
	if s := r.slots[f.After.Slot+1]; s != nil && s.certificate == nil && s.endorsed == nil {
		delete(r.slots, f.After.Slot+1)
	}
}

func (r *Recovery) addStable(f *wire.Stable) {
	r.stable = *f
	if f.Checkpoint.Slot > r.history.head().Slot {
		r.history.restartAt(f.Checkpoint.Point)
	}
	r.history.trim(f.Floor)
	if f.Checkpoint.Epoch == r.epoch && f.Checkpoint.Next != nil {
		r.final = f.Checkpoint.Next
	}
}

// membership returns the later of the folder's and the log's.
func (r *Recovery) membership(config Config) (wire.Membership, error) {
	switch id := r.Identity; {
	case id == nil:
		return wire.Membership{}, errors.New("the log does not say whose it is")
	case id.Cluster != config.Membership.ID:
		return wire.Membership{}, fmt.Errorf("the data folder belongs to cluster %s, not to %s", id.Cluster, config.Membership.ID)
	case id.Key != config.Keys.Public():
		return wire.Membership{}, fmt.Errorf("the data folder belongs to the replica with key %s, not to this one", id.Key)
	}
	if n := len(r.chain); n > 0 && r.chain[n-1].Epoch+1 >= config.Membership.Epoch {
		members, err := wire.DecodeMembership(r.chain[n-1].Next)
		if members.Epoch == config.Membership.Epoch {
			members = members.WithEdits(config.Membership.Config)
		}
		return members, err
	}
	if r.epoch > config.Membership.Epoch {
		return wire.Membership{}, fmt.Errorf("the data folder is from epoch %d, and the cluster file from epoch %d",
			r.epoch, config.Membership.Epoch)
	}
	// The first release kept no record of epoch 1, but its log names the peers that it met there.
	for _, peer := range r.known {
		if _, member := config.Membership.Position(peer.Key); !member && config.Membership.Epoch == proof.FirstEpoch {
			return wire.Membership{}, fmt.Errorf("the cluster file lacks the replica with key %s, which this one has worked with: "+
				"undo the edit, or copy the file from another folder", peer.Key)
		}
	}
	return config.Membership, nil
}

// recover has each group of state take back what the log holds, and then goes on from there.
func (c *Core) recover(past *Recovery, began *wire.EpochCertificate) error {
	c.incarnations.restore(*past.Identity, past.known)
	c.chain.restore(past.chain)
	c.history.restore(past.history)
	stable := past.stable.Checkpoint
	if hash, known := c.history.hash(stable.Slot); !known || hash != stable.Hash {
		return fmt.Errorf("the log does not continue from the snapshot at slot %d: the data folder is damaged, "+
			"so replace this replica", stable.Slot)
	}
	c.checkpoints.restore(past.stable)
	if past.epoch == c.members.Epoch {
		c.recoverEpoch(past.recoveredEpoch)
	}
	c.disk.restore(c.committed())
	c.replay()
	c.skipNews()
	if n := len(past.chain); n > 0 && past.chain[n-1].Epoch+1 == c.members.Epoch {
		c.beginFrom(past.chain[n-1])
	} else if began != nil && began.Epoch+1 == c.members.Epoch && c.endsOnMark() {
		c.beginFrom(began)
	} else {
		c.voteForHoldings()
	}
	if stable.Epoch == c.members.Epoch {
		c.believe(stable)
	}
	c.voteForMark()
	c.offerEntries()
	c.stepAll()
	return nil
}

func (c *Core) recoverEpoch(past recoveredEpoch) {
	c.span.endWith(past.final)
	if past.mark != nil {
		c.restoreMark(*past.mark)
	}
	c.restoreViews(past.promise, past.view)
	for n, was := range past.slots { // the order does not matter
		c.restoreSlot(n, was)
		c.restoreVoting(n, was)
	}
	c.forgetSlots()
}

// recordAgain repeats the facts that belong to no slot, so that the log before them may go.
func (c *Core) recordAgain() {
	identity, promise := c.incarnations.own, c.promise
	c.record(&identity)
	for _, met := range c.incarnations.peers {
		c.record(&met)
	}
	for _, certificate := range c.chain.certificates {
		c.record(certificate)
	}
	c.record(&promise)
	if c.view != nil {
		c.record(c.view)
	}
	if mark := c.latestMark(); mark.Epoch == c.members.Epoch {
		c.record(&mark)
	}
}

package wire

import (
	"errors"
	"fmt"

	"github.com/seemore-smr/seemore/cluster"
)

// RecordVersion is the format of the records that this release writes.
const RecordVersion = 1

// ErrNewerRecord means that a later release wrote a record.
var ErrNewerRecord = errors.New("written by a later release")

// Fact is something that a replica remembers across restarts.
type Fact interface {
	coded
	fact()
}

// Identity ties a data folder to one replica of one cluster.
type Identity struct {
	Cluster     cluster.ID
	Key         cluster.PublicKey
	Incarnation uint64
}

func (f *Identity) fields(c *codec) {
	c.fixed(f.Cluster[:])
	keyFields(&f.Key, c)
	u64(c, &f.Incarnation)
}

// PeerIncarnation is the first incarnation that was seen under a peer's key.
type PeerIncarnation struct {
	Key         cluster.PublicKey
	Incarnation uint64
}

func (f *PeerIncarnation) fields(c *codec) {
	keyFields(&f.Key, c)
	u64(c, &f.Incarnation)
}

// Promise binds a replica to vote in no lower view.
type Promise struct {
	View      View
	ViewStart *StartViewChange // what asked for it; nil in a cluster without private replicas
}

func (f *Promise) fields(c *codec) {
	f.View.fields(c)
	optional(c, &f.ViewStart, (*StartViewChange).fields)
}

// Batch is the content of a proposal.
type Batch struct {
	Slot   Slot
	Digest Digest
	Data   []byte
}

func (f *Batch) fields(c *codec) {
	f.Slot.fields(c)
	f.Digest.fields(c)
	c.bytes(&f.Data, MaxBatchBytes)
}

// Committed extends the committed log by one slot.
type Committed struct {
	After  Point // the slot before
	Digest Digest
	Next   []byte // the next membership, if this slot ends the epoch
}

func (f *Committed) fields(c *codec) {
	f.After.fields(c)
	f.Digest.fields(c)
	c.bytes(&f.Next, MaxMembershipBytes)
}

// Stable names the snapshot to recover from.
type Stable struct {
	Checkpoint Mark
	Floor      Slot // the log up to here may go
}

func (f *Stable) fields(c *codec) {
	f.Checkpoint.fields(c)
	f.Floor.fields(c)
}

// Results are the replies to the bundles that ran in a slot, or a part of them. The executor of an
// application on disk writes them, outside of any epoch.
type Results struct {
	Slot    Slot
	Part    int
	Replies []Reply
}

func (f *Results) fields(c *codec) {
	f.Slot.fields(c)
	c.count(&f.Part, MaxBatchRequests)
	list(c, &f.Replies, MaxBatchRequests, (*Reply).fields)
}

func (*Results) fact()          {}
func (*Identity) fact()         {}
func (*PeerIncarnation) fact()  {}
func (*Promise) fact()          {}
func (*NewView) fact()          {} // the view that the replica is in
func (*Batch) fact()            {}
func (*Offer) fact()            {} // endorsed in Peacock
func (*Certificate) fact()      {} // held, with its batch
func (*Committed) fact()        {}
func (*Mark) fact()             {} // adopted
func (*Stable) fact()           {}
func (*EpochCertificate) fact() {}

var facts = newCatalog(map[byte]func() Fact{
	1:  func() Fact { return new(Identity) },
	2:  func() Fact { return new(PeerIncarnation) },
	3:  func() Fact { return new(Promise) },
	4:  func() Fact { return new(NewView) },
	5:  func() Fact { return new(Batch) },
	6:  func() Fact { return new(Offer) },
	7:  func() Fact { return new(Certificate) },
	8:  func() Fact { return new(Committed) },
	9:  func() Fact { return new(Mark) },
	10: func() Fact { return new(Stable) },
	11: func() Fact { return new(EpochCertificate) },

	// From format 2 on.
	20: func() Fact { return new(Results) },
})

// Record is a fact and the epoch in which it was written.
type Record struct {
	Epoch uint64
	Fact  Fact
}

func (r *Record) fields(c *codec) {
	u64(c, &r.Epoch)
	facts.fields(c, &r.Fact)
}

// Append adds the record's bytes to buf.
func (r Record) Append(buf []byte) []byte { return encode(append(buf, RecordVersion), &r) }

// DecodeRecord reads a record. The result points into data.
func DecodeRecord(data []byte) (Record, error) {
	switch {
	case len(data) == 0 || data[0] == 0:
		return Record{}, fmt.Errorf("%w: a record without a version", ErrMalformed)
	case data[0] > RecordVersion:
		return Record{}, fmt.Errorf("a log record of format %d was %w; this one reads up to format %d",
			data[0], ErrNewerRecord, RecordVersion)
	}
	var r Record
	if err := decode(data[1:], &r); err != nil {
		return Record{}, err
	}
	if certificate, ok := r.Fact.(*EpochCertificate); ok && certificate.IsAbridged() {
		return Record{}, fmt.Errorf("an older release has followed the cluster past an upgrade, so replace this replica: %w", ErrAbridged)
	}
	return r, nil
}

// Package wire defines what replicas and clients say, sign and store, and its encoding.
//
// Every value has exactly one encoding, and every list has a bound that is checked before it
// is allocated. Decoded byte slices point into the input. docs/internals/formats.md draws the layouts.
package wire

import (
	"crypto/sha256"
	"encoding/hex"
	"iter"
	"math/bits"

	"github.com/seemore-smr/seemore/cluster"
)

// Limits that are part of the format.
const (
	// MaxOperationBytes bounds one operation.
	MaxOperationBytes = 2 << 20
	// MaxBundleOperations bounds the operations under one client signature.
	MaxBundleOperations = 1024
	// MaxBodyBytes bounds a request's body: the largest operation, with room to frame and seal it.
	MaxBodyBytes = MaxOperationBytes + 16<<10
	// MaxBatchBytes bounds a slot's content. The largest request fits.
	MaxBatchBytes = MaxBodyBytes + RequestOverhead
	// MaxBatchRequests bounds the requests in a slot.
	MaxBatchRequests = 1024
	// MaxResultBytes bounds the result of one operation.
	MaxResultBytes = 16 << 20
	// MaxWindow bounds the slots that one message may name.
	MaxWindow = 256
	// MaxReasonBytes bounds text that is meant for people.
	MaxReasonBytes = 1024

	// maxCounter keeps views and slots so far below overflow that arithmetic on them is safe.
	maxCounter = 1 << 53
)

// View numbers the leaders' turns within an epoch.
type View int64

// NoView comes before view 0.
const NoView View = -1

// Slot is a position in the log, from 1.
type Slot uint64

// Replica is a position in the epoch's list of replicas, where the private ones come first.
type Replica uint8

// Digest is a SHA-256 hash.
type Digest [sha256.Size]byte

// Hash returns the digest of data.
func Hash(data []byte) Digest { return sha256.Sum256(data) }

// Extend returns the running hash after one more batch.
func (d Digest) Extend(batch Digest) Digest {
	var both [2 * sha256.Size]byte
	copy(both[:], d[:])
	copy(both[sha256.Size:], batch[:])
	return sha256.Sum256(both[:])
}

func (d Digest) String() string { return hex.EncodeToString(d[:]) }

// NoOp is the digest of the empty batch, which fills a gap.
var NoOp = Hash(nil)

// Point is a slot and the running hash of all batches up to it.
type Point struct {
	Slot Slot
	Hash Digest
}

// Set is a set of replicas. The zero value is empty.
type Set [cluster.MaxReplicas / 64]uint64

// SetOf returns the set of the given replicas.
func SetOf(replicas ...Replica) Set {
	var s Set
	for _, r := range replicas {
		s = s.With(r)
	}
	return s
}

// Range returns the replicas from first up to, but not including, end.
func Range(first, end int) Set {
	var s Set
	for r := first; r < end; r++ {
		s = s.With(Replica(r))
	}
	return s
}

// Has reports whether r is in the set.
func (s Set) Has(r Replica) bool { return r < cluster.MaxReplicas && s[r/64]&(1<<(r%64)) != 0 }

// With returns the set with r added.
func (s Set) With(r Replica) Set {
	s[r/64] |= 1 << (r % 64)
	return s
}

// Without returns the set with r removed.
func (s Set) Without(r Replica) Set { return s.Minus(SetOf(r)) }

// And returns the intersection.
func (s Set) And(t Set) Set { return Set{s[0] & t[0], s[1] & t[1]} }

// Or returns the union.
func (s Set) Or(t Set) Set { return Set{s[0] | t[0], s[1] | t[1]} }

// Minus returns the replicas that are not in t.
func (s Set) Minus(t Set) Set { return Set{s[0] &^ t[0], s[1] &^ t[1]} }

// Len counts the replicas.
func (s Set) Len() int { return bits.OnesCount64(s[0]) + bits.OnesCount64(s[1]) }

// Empty reports whether the set has no replica.
func (s Set) Empty() bool { return s == Set{} }

// All yields the replicas in ascending order.
func (s Set) All() iter.Seq[Replica] {
	return func(yield func(Replica) bool) {
		for i, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(Replica(i*64 + bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}

// Believed reports whether a claim that these replicas all make is true: one of them is
// private, or they are too many to be all liars.
func (s Set) Believed(shape cluster.Shape) bool {
	return s.Len() > shape.Byzantine || !s.And(Range(0, shape.Private)).Empty()
}

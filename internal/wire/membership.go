package wire

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
)

// MaxMembershipBytes bounds an encoded membership.
const MaxMembershipBytes = 128 << 10

const (
	maxKeys         = 1024
	maxAddressBytes = 512
)

// Membership is what the members of one epoch agree on.
type Membership struct {
	cluster.Config
	// Auto says that the epoch starts with the mode policy in charge.
	Auto bool
}

func (m *Membership) fields(c *codec) {
	m.firstFields(c)
	m.extension(c)
}

// firstFields codes the part that every format has.
func (m *Membership) firstFields(c *codec) {
	c.fixed(m.ID[:])
	u64(c, &m.Epoch)
	c.count(&m.Crash, cluster.MaxReplicas)
	c.count(&m.Byzantine, cluster.MaxReplicas)
	c.count(&m.PublicCrash, cluster.MaxReplicas)
	c.flag(&m.LionOnly)
	c.flag(&m.Sealed)
	keyFields(&m.Recovery, c)
	c.bytes(&m.Keyring, MaxMembershipBytes)
	c.mode(&m.Mode)
	c.flag(&m.Auto)
	c.duration(&m.Timeout)
	u64(c, &m.CheckpointBytes)
	list(c, &m.Replicas, cluster.MaxReplicas, func(r *cluster.Replica, c *codec) {
		c.count(&r.ID, math.MaxInt32)
		enum(c, &r.Trust, cluster.Private, cluster.Public)
		c.text(&r.Address, maxAddressBytes)
		keyFields(&r.Key, c)
	})
	list(c, &m.Clients, maxKeys, keyFields)
	list(c, &m.Operators, maxKeys, keyFields)
}

// Encode returns the membership's bytes.
func (m Membership) Encode() []byte { return encode(nil, &m) }

// DecodeMembership reads a membership and checks that a cluster could run with it.
func DecodeMembership(data []byte) (Membership, error) {
	if len(data) > MaxMembershipBytes {
		return Membership{}, fmt.Errorf("%w: a membership of %d bytes is past the limit of %d", ErrMalformed, len(data), MaxMembershipBytes)
	}
	var m Membership
	if err := decode(data, &m); err != nil {
		return Membership{}, err
	}
	return m, m.Validate()
}

// Position returns the place of the replica that has key.
func (m Membership) Position(key cluster.PublicKey) (Replica, bool) {
	i := slices.IndexFunc(m.Replicas, func(r cluster.Replica) bool { return r.Key == key })
	return Replica(max(i, 0)), i >= 0
}

// Successor decodes the membership that is to follow m.
func (m Membership) Successor(data []byte) (Membership, error) {
	next, err := DecodeMembership(data)
	switch {
	case err != nil:
		return Membership{}, err
	case next.ID != m.ID:
		return Membership{}, errors.New("the membership is another cluster's")
	case next.Epoch != m.Epoch+1:
		return Membership{}, fmt.Errorf("epoch %d cannot follow epoch %d", next.Epoch, m.Epoch)
	case next.Sealed != m.Sealed || next.Recovery != m.Recovery || next.CheckpointBytes != m.CheckpointBytes:
		return Membership{}, errors.New("sealing, the recovery key and the checkpoint interval are fixed for a cluster's life")
	case next.Format < m.Format:
		return Membership{}, fmt.Errorf("a cluster cannot go back from format %v to format %v", m.Format, next.Format)
	case !next.Founding.Equal(m.Founding):
		return Membership{}, errors.New("how a cluster began cannot be changed")
	}
	if err := m.checkOverlap(next); err != nil {
		return Membership{}, err
	}
	return next, nil
}

// checkOverlap makes sure that the state reaches the next epoch: of the quorum that signs the
// end, an honest replica must stay.
func (m Membership) checkOverlap(next Membership) error {
	shape := m.Shape()
	leaving, privateStays := 0, false
	for _, r := range m.Replicas {
		switch position, stays := next.Position(r.Key); {
		case !stays:
			leaving++
		case next.Replicas[position].Trust != r.Trust:
			return fmt.Errorf("replica %d cannot change clouds under the same key", r.ID)
		case r.Trust == cluster.Private:
			privateStays = true
		}
	}
	if most := shape.LionQuorum() - shape.Byzantine - 1; leaving > most {
		return fmt.Errorf("%d replicas would leave at once, and at most %d may", leaving, most)
	}
	if m.Sealed && !privateStays {
		return errors.New("a private replica must stay, to hand on the sealed state")
	}
	return nil
}

// EndsEpoch reports whether these signers are enough to hand over to the next epoch. A quorum
// means that an honest one holds the state. A private one is needed where there is any,
// because the keys of retired public replicas may fall into one pair of hands.
func (m Membership) EndsEpoch(signers Set) bool {
	shape := m.Shape()
	return signers.Len() >= shape.LionQuorum() && (shape.Private == 0 || !signers.And(Range(0, shape.Private)).Empty())
}

// Follow verifies the certificate that ends m's epoch, and returns the next membership. To the holder
// of a client key it returns that abridged.
func (m Membership) Follow(keys Keys, certificate *EpochCertificate) (Membership, error) {
	if certificate.IsAbridged() || hasExtension(certificate.Next) {
		if slices.Contains(m.Clients, keys.Public()) {
			m, certificate = m.Abridged(), certificate.Abridged()
		} else if certificate.IsAbridged() {
			return Membership{}, ErrAbridged
		}
	}
	if endMark := m.Format >= cluster.Format2 && hasExtension(certificate.Next); certificate.Epoch != m.Epoch || !certificate.IsCheckpoint() && !endMark {
		return Membership{}, fmt.Errorf("not the end of epoch %d", m.Epoch)
	}
	signer := NewSigner(keys, m.Config)
	var signers Set
	for _, s := range certificate.Signatures {
		if int(s.Signer) >= len(m.Replicas) || signers.Has(s.Signer) ||
			!signer.Verify(m.Replicas[s.Signer].Key, &certificate.Claim, s.Signature) {
			return Membership{}, fmt.Errorf("a bad signature on the end of epoch %d", m.Epoch)
		}
		signers = signers.With(s.Signer)
	}
	if !m.EndsEpoch(signers) {
		return Membership{}, fmt.Errorf("too few signatures on the end of epoch %d", m.Epoch)
	}
	next, err := m.Successor(certificate.Next)
	if err == nil && !m.CarriesOver(next, signers) {
		return Membership{}, fmt.Errorf("too few of the replicas that stay have signed the end of epoch %d", m.Epoch)
	}
	return next, err
}

// CarriesOver reports whether enough signers of the epoch's end stay for the state to outlive the
// next epoch's faults. It asks for no more than are sure to answer.
func (m Membership) CarriesOver(next Membership, signers Set) bool {
	var staying Set
	for i, r := range m.Replicas {
		if _, stays := next.Position(r.Key); stays {
			staying = staying.With(Replica(i))
		}
	}
	faults := next.Crash + next.Byzantine + next.PublicCrash
	return signers.And(staying).Len() >= min(faults+1, staying.Len()-faults)
}

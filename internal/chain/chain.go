// Package chain keeps the signed certificates from one membership to the next, in memory and in a
// member's folder, and says who may see them.
package chain

import (
	"errors"
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Chain is a run of memberships, each signed for by the one before. It never changes, and so is
// safe for concurrent use.
type Chain struct {
	epochs []wire.Membership
	frames [][]byte // frames; certificate i ends epochs[i]
	// unedited is the head as it was recorded, if the head has a cluster file's edits.
	unedited *wire.Membership
}

// New returns a chain that begins at a membership.
func New(first wire.Membership) *Chain { return &Chain{epochs: []wire.Membership{first}} }

// Head returns the latest membership.
func (c *Chain) Head() wire.Membership { return c.epochs[len(c.epochs)-1] }

// Unedited returns the latest membership without the edits of the folder's cluster file.
func (c *Chain) Unedited() wire.Membership {
	if c.unedited != nil {
		return *c.unedited
	}
	return c.Head()
}

// Epochs returns the memberships, oldest first.
func (c *Chain) Epochs() []wire.Membership { return slices.Clip(c.epochs) }

// Last returns the certificate that leads to the head, or nil if the chain has none.
func (c *Chain) Last() *wire.EpochCertificate {
	if len(c.frames) == 0 {
		return nil
	}
	certificate, _ := Decode(c.frames[len(c.frames)-1]) // it was encoded or decoded here before
	return certificate
}

// Start returns the last slot before the head's epoch, or 0 if the chain has no certificate.
func (c *Chain) Start() wire.Slot {
	if certificate := c.Last(); certificate != nil {
		return certificate.Slot
	}
	return 0
}

// With returns the chain with one more certificate, which the caller has followed from the head to next.
func (c *Chain) With(certificate *wire.EpochCertificate, next wire.Membership) *Chain {
	if next.Format == cluster.Format1 {
		certificate = certificate.Abridged() // a client may have been shown more than it has followed
	}
	frame := wire.Frame{Epoch: certificate.Epoch, Message: certificate}.Encode()
	return &Chain{epochs: append(slices.Clip(c.epochs), next), frames: append(slices.Clip(c.frames), frame)}
}

// Certificates returns the frames that lead on from an epoch, as far as the holder of key may see
// them: a member may see how its epoch ended. So a retired key learns of its retirement and of
// nothing later, and a stranger learns nothing. A client gets them abridged.
func (c *Chain) Certificates(key cluster.PublicKey, from uint64) [][]byte {
	first := c.epochs[0].Epoch
	if from < first || from-first >= uint64(len(c.frames)) {
		return nil
	}
	end := from - first
	for end < uint64(len(c.frames)) && RoleOf(c.epochs[end].Config, key) != 0 {
		end++
	}
	if RoleOf(c.epochs[from-first].Config, key) == cluster.RoleClient {
		return abridge(c.frames[from-first : end])
	}
	return c.frames[from-first : end : end]
}

// Abridged returns the chain as the holder of a client key knows it.
func (c *Chain) Abridged() *Chain {
	short := &Chain{frames: abridge(c.frames)}
	for _, members := range c.epochs {
		short.epochs = append(short.epochs, members.Abridged())
	}
	return short
}

// IsAbridged reports whether any certificate hides a part of its membership.
func (c *Chain) IsAbridged() bool {
	return slices.ContainsFunc(c.frames, func(frame []byte) bool {
		certificate, _ := Decode(frame) // it was encoded or decoded here before
		return certificate.IsAbridged()
	})
}

func abridge(frames [][]byte) (short [][]byte) {
	for _, frame := range frames {
		certificate, _ := Decode(frame) // it was encoded or decoded here before
		short = append(short, wire.Frame{Epoch: certificate.Epoch, Message: certificate.Abridged()}.Encode())
	}
	return short
}

// RoleOf returns what a key may do in a membership, or 0 if it is not there.
func RoleOf(members cluster.Config, key cluster.PublicKey) cluster.Role {
	switch {
	case slices.ContainsFunc(members.Replicas, func(r cluster.Replica) bool { return r.Key == key }):
		return cluster.RoleReplica
	case slices.Contains(members.Operators, key):
		return cluster.RoleOperator
	case slices.Contains(members.Clients, key):
		return cluster.RoleClient
	}
	return 0
}

// CheckKeys refuses a next membership in which a retired key returns, or a key changes its role.
// The first may be in other hands, and the second no longer fits its folder.
func (c *Chain) CheckKeys(next cluster.Config) error {
	keys := slices.Concat(next.Clients, next.Operators)
	for _, r := range next.Replicas {
		keys = append(keys, r.Key)
	}
	head := c.Head()
	for _, key := range keys {
		switch role := RoleOf(head.Config, key); role {
		case RoleOf(next, key):
		case 0:
			for _, past := range slices.Backward(c.epochs) {
				if RoleOf(past.Config, key) != 0 {
					return fmt.Errorf("key %v was retired in epoch %d, and may not return: make a new key in a new folder", key, past.Epoch+1)
				}
			}
		default:
			return fmt.Errorf("key %v is in use by a %v, and cannot change roles: make a new key in a new folder", key, role)
		}
	}
	return nil
}

// Decode reads a certificate from its frame. It checks no signature.
func Decode(data []byte) (*wire.EpochCertificate, error) {
	frame, err := wire.DecodeFrame(data)
	if err != nil {
		return nil, err
	}
	certificate, ok := frame.Message.(*wire.EpochCertificate)
	if !ok {
		return nil, errors.New("not a certificate of the chain")
	}
	return certificate, nil
}

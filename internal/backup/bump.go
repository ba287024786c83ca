package backup

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"io"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/internal/wire"
)

// BumpRevision has the seeding end with an operation that moves the built-in store's revision
// forward and compacts its history.
func (t *Target) BumpRevision(revisions int64) error {
	if t.members.Format < cluster.Format2 {
		return errors.New("the new cluster cannot bump its revision: make it with this release's init")
	}
	t.bump = revisions
	return nil
}

// ReusesRevisions reports whether the seeded data may be the built-in store's, and was not bumped.
func (t *Target) ReusesRevisions() bool { return t.bump == 0 && !t.foreign }

// noteApplication looks at how a state begins, and returns a reader of all of it.
func (t *Target) noteApplication(state io.Reader) io.Reader {
	content := bufio.NewReader(state)
	t.foreign = !mvcc.BeginsSnapshot(content)
	return content
}

// addBump commits one more slot, in which a replica's key opens a session and sends the operation.
func (t *Target) addBump() error {
	if t.bump == 0 {
		return nil
	}
	if t.foreign {
		return errors.New("only the built-in store has revisions to bump, and this is another application's data")
	}
	keys := wire.Ed25519(t.folders[0].Key)
	caller := wire.Caller{Author: keys.Public()}
	_, _ = rand.Read(caller.Client[:]) // it never fails
	op := mvcc.Encode(&mvcc.As{Identity: auth.Trusted, Op: &mvcc.Bump{Revisions: t.bump}})
	requests := []wire.Request{
		{Kind: wire.RequestRegister, RequestID: wire.RequestID{Caller: caller}, Floor: uint64(t.at.Slot)},
		{
			Kind: wire.RequestApply, RequestID: wire.RequestID{Caller: caller, Sequence: 1}, Floor: 1,
			Session: wire.SessionAt(t.at.Slot+1, 0), Body: wire.AppendOperation(nil, op),
		},
	}
	for i, r := range requests {
		var err error
		if requests[i], err = wire.ParseRequest(r.Sign(wire.NewSigner(keys, t.members.Config))); err != nil {
			return fmt.Errorf("bumping the revision: %w", err)
		}
	}
	return t.addBatch(requests)
}

package backup

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth/keyring"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/journal"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Target is a cluster fresh from init, with all its folders in one place, that is being seeded.
// Each replica gets a snapshot and a log that all of them have signed.
type Target struct {
	members  wire.Membership
	folders  []*cluster.Folder
	keyring  *seal.Keyring
	journals []*journal.Journal
	at       wire.Point
	unsynced int

	passwords passwordKeys
	// bump is how many revisions to skip at the end. foreign says that the snapshot is not the built-in store's.
	bump    int64
	foreign bool
}

// stagingSuffix names a data folder until all are complete. Without its data folder no replica
// starts, so a half-seeded cluster cannot be taken for an empty one.
const stagingSuffix = ".seeding"

// firstGeneration is the only key that a new cluster has.
const firstGeneration = 1

// OpenTarget checks that dir is a whole cluster that has never run. It writes nothing.
func OpenTarget(dir string) (*Target, error) {
	first, err := cluster.Open(filepath.Join(dir, "replica-0"))
	if err != nil {
		return nil, fmt.Errorf("%s must be a new cluster from seemore init: %w", dir, err)
	}
	t := &Target{members: wire.Membership{Config: first.Config}}
	for _, r := range first.Config.Replicas {
		folder, err := cluster.Open(filepath.Join(dir, fmt.Sprint("replica-", r.ID)))
		if err != nil {
			return nil, fmt.Errorf("every replica's folder must still be in %s: %w", dir, err)
		}
		if folder.Config.ID != first.Config.ID {
			return nil, fmt.Errorf("%s and %s belong to different clusters", first.Dir, folder.Dir)
		}
		if entries, err := os.ReadDir(folder.DataDir()); err != nil || len(entries) > 0 || folder.Config.Epoch != 1 {
			return nil, fmt.Errorf("%s is not fresh from init, and nothing is ever overwritten: init another folder", folder.Dir)
		}
		t.folders = append(t.folders, folder)
	}
	t.keyring, err = openKeyring(t.members, first.Key)
	return t, err
}

// Config returns the new cluster.
func (t *Target) Config() cluster.Config { return t.members.Config }

// Restore seeds the cluster with an application's state, as it was at a point of another log.
func (t *Target) Restore(ctx context.Context, at wire.Point, state io.Reader) error {
	at.Slot = max(at.Slot, 1) // slot 0 is the empty state
	return t.seed(ctx, func() error {
		return t.addSnapshot(ctx, &wire.Table{At: at, IntervalBytes: uint64(t.members.CheckpointBytes), Members: t.executedAs()}, state)
	})
}

// seed has fill write the data folders, and puts them in place all or none: none if ctx ends first.
func (t *Target) seed(ctx context.Context, fill func() error) error {
	err := t.stage()
	if err == nil {
		err = fill()
	}
	if err == nil {
		err = t.addBump()
	}
	if err == nil && t.at.Slot > 0 {
		mark := t.sign(wire.Claim{Point: t.at})
		t.record(&mark)
	}
	for _, j := range t.journals {
		_, flushErr := j.Flush()
		err = errors.Join(err, flushErr, j.Close())
	}
	if err == nil {
		err = cmp.Or(t.passwords.bequeath(t.folders), context.Cause(ctx))
	}
	for _, folder := range t.folders {
		if data := folder.DataDir(); err == nil {
			err = errors.Join(os.Rename(data+stagingSuffix, data), storage.OS().SyncDir(folder.Dir))
		}
	}
	if err == nil {
		return nil
	}
	err = cmp.Or(context.Cause(ctx), err)
	if undoErr := t.undo(); undoErr != nil {
		return fmt.Errorf("%w; the new cluster is half made, so delete it: %w", err, undoErr)
	}
	return fmt.Errorf("%w; the new cluster is as init made it", err)
}

func (t *Target) stage() error {
	for _, folder := range t.folders {
		data := folder.DataDir()
		if err := errors.Join(os.Rename(data, data+stagingSuffix), storage.OS().SyncDir(folder.Dir)); err != nil {
			return err
		}
	}
	for _, folder := range t.folders {
		// Without an incarnation, the replica draws its own at its first start.
		identity := wire.Identity{Cluster: t.members.ID, Key: wire.Ed25519(folder.Key).Public()}
		j, _, err := journal.Open(storage.OS(), folder.DataDir()+stagingSuffix, identity, t.members.Epoch, journal.Options{CacheBytes: 1})
		if err != nil {
			return err
		}
		t.journals = append(t.journals, j)
	}
	return nil
}

// undo leaves the folders as init made them.
func (t *Target) undo() (err error) {
	for _, folder := range t.folders {
		data := folder.DataDir()
		err = errors.Join(err, os.RemoveAll(data+stagingSuffix), os.RemoveAll(data), os.Mkdir(data, 0o700), keyring.Disinherit(folder.Dir))
	}
	return err
}

func (t *Target) sign(claim wire.Claim) wire.Mark {
	claim.Epoch = t.members.Epoch
	mark := wire.Mark{Claim: claim}
	for _, folder := range t.folders {
		signature := wire.NewSigner(wire.Ed25519(folder.Key), t.members.Config).Sign(&claim)
		mark.Signatures = append(mark.Signatures, wire.Signed{Signer: wire.Replica(folder.Index), Signature: signature})
	}
	return mark
}

func (t *Target) record(fact wire.Fact) {
	for _, j := range t.journals {
		j.Append(wire.Record{Epoch: t.members.Epoch, Fact: fact})
	}
}

// writerTo adapts a function. Its callers do not use the count.
type writerTo func(io.Writer) error

func (f writerTo) WriteTo(w io.Writer) (int64, error) { return 0, f(w) }

// copyOf copies r, until ctx ends.
func copyOf(ctx context.Context, r io.Reader) writerTo {
	return func(w io.Writer) error {
		_, err := io.Copy(w, interruptible{ctx, r})
		return err
	}
}

type interruptible struct {
	ctx context.Context
	r   io.Reader
}

func (i interruptible) Read(p []byte) (int, error) {
	if err := context.Cause(i.ctx); err != nil {
		return 0, err
	}
	return i.r.Read(p)
}

// addSnapshot streams the state to the first replica, and from there to the others.
func (t *Target) addSnapshot(ctx context.Context, table *wire.Table, state io.Reader) (err error) {
	t.passwords.seeMembers(table.Members)
	content, err := t.passwords.seeState(state)
	if err = cmp.Or(err, t.Accepts(mvcc.PeekFormat(content))); err != nil {
		return err
	}
	state = t.noteApplication(content)
	claim := wire.Claim{Point: table.At}
	claim.State, claim.SizeBytes, err = t.journals[0].WriteSnapshot(claim.Slot, writerTo(func(w io.Writer) error {
		return writeSealed(w, t.keyring, firstGeneration, claim.Point, func(w io.Writer) error {
			if _, err := w.Write(execution.Head(table)); err != nil {
				return err
			}
			return copyOf(ctx, state)(w)
		})
	}))
	for _, j := range t.journals[1:] {
		if err == nil {
			err = t.journals[0].ReadSnapshot(claim, func(r io.Reader) error {
				_, _, err := j.WriteSnapshot(claim.Slot, copyOf(ctx, r))
				return err
			})
		}
	}
	t.at = claim.Point
	t.record(&wire.Stable{Checkpoint: t.sign(claim), Floor: claim.Slot})
	return err
}

// flushBytes bounds the batches that wait in memory.
const flushBytes = 8 << 20

// addBatch commits the next slot. Each request keeps its place, since that names a session.
func (t *Target) addBatch(requests []wire.Request) error {
	t.passwords.seeRequests(requests)
	var data []byte
	for _, r := range requests {
		if t.keyring != nil && execution.Sealable(r.Kind) {
			var err error
			if r, err = execution.SealRequest(r, t.keyring, wire.NewSigner(wire.Ed25519(t.folders[0].Key), t.members.Config), rand.Reader); err != nil {
				return err
			}
		}
		data = append(data, r.Encoded...)
	}
	if len(data) > wire.MaxBatchBytes {
		return fmt.Errorf("slot %d is too large once sealed: recover into an open cluster, and restore its backup into a sealed one", t.at.Slot+1)
	}
	digest := wire.Hash(data)
	if len(data) > 0 {
		t.record(&wire.Batch{Slot: t.at.Slot + 1, Digest: digest, Data: data})
	}
	t.record(&wire.Committed{After: t.at, Digest: digest})
	t.at = wire.Point{Slot: t.at.Slot + 1, Hash: t.at.Hash.Extend(digest)}
	if t.unsynced += len(data); t.unsynced < flushBytes {
		return nil
	}
	t.unsynced = 0
	for _, j := range t.journals {
		if _, err := j.Flush(); err != nil {
			return err
		}
	}
	return nil
}

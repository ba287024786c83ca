package journal

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/wire"
)

// WriteSnapshot stores the state at a slot, and returns its digest and size.
func (j *Journal) WriteSnapshot(n wire.Slot, state io.WriterTo) (digest wire.Digest, sizeBytes uint64, err error) {
	w, err := j.snapshots.Create(uint64(n))
	if err != nil {
		return wire.Digest{}, 0, err
	}
	defer w.Abort()
	if _, err := state.WriteTo(w); err != nil {
		return wire.Digest{}, 0, fmt.Errorf("writing the snapshot of slot %d: %w", n, err)
	}
	manifest, err := w.Commit()
	return manifest.Digest(), manifest.Size, err
}

// ReadSnapshot passes the content of a checkpoint's snapshot to read. Each chunk is verified first.
func (j *Journal) ReadSnapshot(checkpoint wire.Claim, read func(io.Reader) error) error {
	snapshot, err := j.snapshots.Open(uint64(checkpoint.Slot))
	if err != nil {
		return fmt.Errorf("the log names a snapshot of slot %d: %w; replace this replica", checkpoint.Slot, err)
	}
	if snapshot.Manifest().Digest() != checkpoint.State {
		err = fmt.Errorf("the snapshot of slot %d is not the one that the log names: %w; replace this replica",
			checkpoint.Slot, storage.ErrDamaged)
	} else {
		err = read(snapshot.Reader())
	}
	return errors.Join(err, snapshot.Close())
}

// Load returns an item that a peer has asked for, or nil if the disk does not have it.
func (j *Journal) Load(item wire.Item) ([]byte, error) {
	var data []byte
	var err error
	switch item.Kind {
	case wire.ItemBatch:
		return j.readBatch(batchKey{item.Slot, item.Digest})
	case wire.ItemManifest, wire.ItemChunk:
		data, err = j.loadFromSnapshot(item)
	case wire.ItemDigests:
	}
	if errors.Is(err, storage.ErrNotFound) {
		return nil, nil
	}
	return data, err
}

// loadFromSnapshot checks the digest, since sending anything else would look like a lie.
func (j *Journal) loadFromSnapshot(item wire.Item) (data []byte, err error) {
	snapshot, err := j.snapshots.Open(uint64(item.Slot))
	if err != nil {
		return nil, err
	}
	switch manifest := snapshot.Manifest(); {
	case item.Kind == wire.ItemManifest && manifest.Digest() == item.Digest:
		data = manifest.Bytes()
	case item.Kind == wire.ItemChunk && item.Index < uint64(len(manifest.Chunks)) && manifest.Chunks[item.Index] == item.Digest:
		data, err = snapshot.ReadChunk(int(item.Index))
	}
	return data, errors.Join(err, snapshot.Close())
}

// Do carries out a storage task.
func (j *Journal) Do(task protocol.StorageTask) error {
	switch c := task.(type) {
	case protocol.BeginSnapshot:
		j.dropReceiver()
		manifest, err := storage.ParseManifest(c.Checkpoint.SizeBytes, c.Manifest)
		if err == nil {
			j.receiver, err = j.snapshots.Receive(uint64(c.Checkpoint.Slot), manifest)
		}
		return err
	case protocol.StoreChunk:
		if j.receiver == nil {
			return fmt.Errorf("chunk %d belongs to no snapshot that is being received", c.Index)
		}
		if err := j.receiver.WriteChunk(c.Index, c.Data); err != nil || !c.Last {
			return err
		}
		return j.receiver.Commit()
	case protocol.DropSnapshot:
		j.dropReceiver()
	case protocol.Prune:
		return j.prune(c)
	}
	return nil
}

func (j *Journal) dropReceiver() {
	if j.receiver != nil {
		j.receiver.Abort()
		j.receiver = nil
	}
}

func (j *Journal) prune(p protocol.Prune) error {
	j.batches.forget(p.Floor)
	if p.Floor > j.foundFloor {
		if _, err := j.log.Discard(uint64(p.Floor)); err != nil {
			return err
		}
	}
	slots, err := j.snapshots.List()
	for _, n := range slots {
		if wire.Slot(n) <= p.Through && !slices.Contains(p.Keep, wire.Slot(n)) {
			err = errors.Join(err, j.snapshots.Remove(n))
		}
	}
	return err
}

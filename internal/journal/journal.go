// Package journal is a replica's data folder in the protocol's terms: records in, batches and
// snapshots out. It starts no goroutine, so the simulator runs it as it ships.
package journal

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"sync"

	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Options size the files. The zero value is what ships.
type Options struct {
	SegmentBytes int64
	ChunkBytes   int // must be the same on all replicas
	CacheBytes   int // batches kept in memory after they are synced
}

const defaultCacheBytes = 8 << 20

// Journal is an open data folder. Append, Flush and Do each belong to one goroutine at a time;
// the rest is safe anywhere. After any error the replica must stop.
type Journal struct {
	lock      io.Closer
	log       *storage.Log
	snapshots *storage.Snapshots
	batches   batchIndex
	// foundFloor is the floor of the last Stable that Open read. A crash may have come before the
	// facts that follow a Stable were written again, so only a higher floor lets any log go.
	foundFloor wire.Slot

	mu       sync.Mutex
	queue    []wire.Record
	appended uint64
	flushed  chan struct{} // closed by the next flush; nil if nobody waits

	results map[resultsKey]storage.Position // those that Open found and nobody has read

	// Flush's own.
	floor   wire.Slot
	scratch []byte
	spare   []wire.Record
	failed  error // a group was lost, so no later one may count as durable

	receiver *storage.SnapshotReceiver // Do's own
}

// Open locks a data folder and reads its log. An empty folder is given the identity.
func Open(fs storage.FS, dir string, identity wire.Identity, epoch uint64, opts Options) (*Journal, *protocol.Recovery, error) {
	lock, err := storage.Lock(fs, dir)
	if err != nil {
		return nil, nil, err
	}
	if opts.CacheBytes == 0 {
		opts.CacheBytes = defaultCacheBytes
	}
	j := &Journal{lock: lock, batches: batchIndex{entries: map[batchKey]*batchEntry{}, budget: opts.CacheBytes}}
	j.results = map[resultsKey]storage.Position{}
	past, used := new(protocol.Recovery), false
	snapshots := filepath.Join(dir, "snapshots")
	logOptions := storage.LogOptions{SegmentBytes: opts.SegmentBytes, RereadAbove: storage.NewestSnapshot(fs, snapshots)}
	j.log, err = storage.OpenLog(fs, filepath.Join(dir, "log"), logOptions,
		func(at storage.Position, data []byte) error {
			used = true
			return j.replay(past, at, data)
		})
	if err != nil {
		return nil, nil, errors.Join(err, lock.Close())
	}
	j.foundFloor = j.floor
	if j.snapshots, err = storage.OpenSnapshots(fs, snapshots, opts.ChunkBytes); err == nil && past.Identity == nil {
		if err = j.checkUnused(dir, used); err == nil {
			err = j.identify(past, wire.Record{Epoch: epoch, Fact: &identity})
		}
	} else if err == nil && past.Identity.Incarnation == 0 && identity.Incarnation != 0 {
		// A folder that was seeded from a backup can be copied like one from init.
		seeded := *past.Identity
		seeded.Incarnation = identity.Incarnation
		err = j.identify(past, wire.Record{Epoch: epoch, Fact: &seeded})
	}
	if err != nil {
		return nil, nil, errors.Join(err, j.Close())
	}
	return j, past, nil
}

// checkUnused keeps a replica that has lost records from starting over as if it were new.
func (j *Journal) checkUnused(dir string, hasRecords bool) error {
	slots, err := j.snapshots.List()
	if hasRecords || len(slots) > 0 {
		return fmt.Errorf("%s has been used, and its log does not say by whom: %w; replace this replica", dir, storage.ErrDamaged)
	}
	return err
}

// identify makes the incarnation durable before the replica says anything under it.
func (j *Journal) identify(past *protocol.Recovery, record wire.Record) error {
	if _, err := j.write(record); err != nil {
		return err
	}
	return errors.Join(j.log.Sync(), past.Add(record))
}

func (j *Journal) replay(past *protocol.Recovery, at storage.Position, data []byte) error {
	record, err := wire.DecodeRecord(data)
	if err != nil {
		return err
	}
	if batch, ok := record.Fact.(*wire.Batch); ok {
		j.batches.entries[batchKey{batch.Slot, batch.Digest}] = &batchEntry{at: at, synced: true}
		return past.Add(record)
	}
	if results, ok := record.Fact.(*wire.Results); ok {
		j.results[resultsKey{results.Slot, results.Part}] = at
		return nil
	}
	// The other facts are kept, and must not point into the log's buffer.
	if record, err = wire.DecodeRecord(slices.Clone(data)); err != nil {
		return err
	}
	if stable, ok := record.Fact.(*wire.Stable); ok {
		j.floor = stable.Floor
	}
	return past.Add(record)
}

// Append queues a record without touching the disk. A batch can be read back at once.
func (j *Journal) Append(record wire.Record) {
	if batch, ok := record.Fact.(*wire.Batch); ok {
		j.batches.add(batch)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.queue = append(j.queue, record)
	j.appended++
}

// Flush writes and syncs all queued records as one group. It returns how many records of this
// run are now durable.
func (j *Journal) Flush() (synced uint64, err error) {
	if j.failed == nil {
		synced, j.failed = j.flush()
	}
	return synced, j.failed
}

func (j *Journal) flush() (uint64, error) {
	j.mu.Lock()
	group, synced := j.queue, j.appended
	flushed := j.flushed
	j.queue, j.flushed = j.spare[:0], nil
	j.mu.Unlock()

	var placed []placement
	for _, record := range group {
		at, err := j.write(record)
		if err != nil {
			return 0, err
		}
		if batch, ok := record.Fact.(*wire.Batch); ok {
			placed = append(placed, placement{batchKey{batch.Slot, batch.Digest}, at})
		}
	}
	if err := j.log.Sync(); err != nil {
		return 0, err
	}
	j.batches.place(placed)
	clear(group)
	j.spare = group
	if flushed != nil {
		close(flushed)
	}
	return synced, nil
}

func (j *Journal) write(record wire.Record) (storage.Position, error) {
	j.scratch = record.Append(j.scratch[:0])
	// Encoding checks no limit, and one unreadable record would keep the folder from opening.
	if _, err := wire.DecodeRecord(j.scratch); err != nil {
		return storage.Position{}, fmt.Errorf("refusing to write a %T that could not be read back: %w", record.Fact, err)
	}
	return j.log.Append(uint64(j.keepUntil(record.Fact)), j.scratch)
}

// keepUntil returns the slot that must be pruned before a fact may go. Facts that belong to no
// slot last until the next prune, before which the core writes them again.
func (j *Journal) keepUntil(fact wire.Fact) wire.Slot {
	switch f := fact.(type) {
	case *wire.Batch:
		return f.Slot
	case *wire.Results:
		return f.Slot
	case *wire.Offer:
		return f.Slot
	case *wire.Certificate:
		return f.Slot
	case *wire.Committed:
		return f.After.Slot + 1
	case *wire.Stable:
		j.floor = f.Floor
	}
	return j.floor + 1
}

// Batch returns a committed batch for execution, and lets go of its copy in memory.
func (j *Journal) Batch(n wire.Slot, digest wire.Digest) ([]byte, error) {
	if digest == wire.NoOp {
		return nil, nil
	}
	data, err := j.readBatch(batchKey{n, digest})
	if err == nil && data == nil {
		err = fmt.Errorf("the log lacks the batch of committed slot %d: %w", n, storage.ErrDamaged)
	}
	j.batches.release(batchKey{n, digest})
	return data, err
}

// readBatch returns nil if the log does not have the batch.
func (j *Journal) readBatch(key batchKey) ([]byte, error) {
	entry, found := j.batches.find(key)
	if !found || !entry.synced || entry.data != nil {
		return entry.data, nil
	}
	data, err := j.log.Read(entry.at)
	if errors.Is(err, storage.ErrDiscarded) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	record, err := wire.DecodeRecord(data)
	if batch, ok := record.Fact.(*wire.Batch); ok {
		return batch.Data, nil
	}
	return nil, errors.Join(fmt.Errorf("no batch where that of slot %d should be: %w", key.slot, storage.ErrDamaged), err)
}

// Close releases the folder. Records that were not flushed are lost, as in a crash.
func (j *Journal) Close() error {
	j.dropReceiver()
	return errors.Join(j.log.Close(), j.lock.Close())
}

package journal

import (
	"maps"
	"slices"
	"sync"

	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/wire"
)

type batchKey struct {
	slot   wire.Slot
	digest wire.Digest
}

type batchEntry struct {
	at     storage.Position
	synced bool
	data   []byte // kept until it is synced, and then until it is executed or crowded out
	spent  bool   // it has been executed
}

type placement struct {
	key batchKey
	at  storage.Position
}

// batchIndex finds the batches in the log, and keeps the latest in memory.
type batchIndex struct {
	mu      sync.Mutex
	entries map[batchKey]*batchEntry
	cached  []*batchEntry // synced and in memory, oldest first
	bytes   int           // of those
	budget  int
}

func (x *batchIndex) add(batch *wire.Batch) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if key := (batchKey{batch.Slot, batch.Digest}); x.entries[key] == nil {
		x.entries[key] = &batchEntry{data: batch.Data}
	}
}

func (x *batchIndex) place(placed []placement) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, p := range placed {
		e := x.entries[p.key]
		if e == nil || e.synced {
			continue
		}
		if e.at, e.synced = p.at, true; e.spent {
			e.data = nil
			continue
		}
		x.cached, x.bytes = append(x.cached, e), x.bytes+len(e.data)
	}
	for len(x.cached) > 0 && (x.bytes > x.budget || x.cached[0].data == nil) {
		x.evict(x.cached[0])
		x.cached = x.cached[1:]
	}
}

func (x *batchIndex) evict(e *batchEntry) {
	x.bytes -= len(e.data)
	e.data = nil
}

func (x *batchIndex) find(key batchKey) (entry batchEntry, found bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if e := x.entries[key]; e != nil {
		return *e, true
	}
	return batchEntry{}, false
}

func (x *batchIndex) release(key batchKey) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if e := x.entries[key]; e != nil {
		if e.spent = true; e.synced {
			x.evict(e)
		}
	}
}

func (x *batchIndex) forget(through wire.Slot) {
	x.mu.Lock()
	defer x.mu.Unlock()
	maps.DeleteFunc(x.entries, func(key batchKey, e *batchEntry) bool {
		if key.slot <= through && e.synced {
			x.evict(e)
		}
		return key.slot <= through
	})
	// A batch that is never executed would otherwise hold the head of the queue for ever.
	x.cached = slices.DeleteFunc(x.cached, func(e *batchEntry) bool { return e.data == nil })
}

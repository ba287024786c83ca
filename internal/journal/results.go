package journal

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/wire"
)

type resultsKey struct {
	slot wire.Slot
	part int
}

// AppendResults queues the executor's record. It is not counted among the core's.
func (j *Journal) AppendResults(results *wire.Results) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.queue = append(j.queue, wire.Record{Fact: results})
}

// Results returns a record that Open found. It belongs to the executor's goroutine.
func (j *Journal) Results(slot wire.Slot, part int) (*wire.Results, error) {
	key := resultsKey{slot, part}
	at, found := j.results[key]
	if !found {
		return nil, fmt.Errorf("the application says it has applied slot %d, and the log has no results for it: "+
			"its database is not this replica's, or it stored a change outside of Commit", slot)
	}
	delete(j.results, key)
	data, err := j.log.Read(at)
	if err != nil {
		return nil, err
	}
	record, err := wire.DecodeRecord(data)
	results, ok := record.Fact.(*wire.Results)
	if !ok {
		return nil, errors.Join(fmt.Errorf("no results where those of slot %d should be: %w", slot, storage.ErrDamaged), err)
	}
	for i := range results.Replies {
		r := &results.Replies[i]
		r.Results = bytes.Clone(r.Results) // or one kept reply would hold the whole record in memory
	}
	return results, nil
}

// NextFlush returns a channel that is closed once all records so far are durable. It takes a
// Flush that begins after this call.
func (j *Journal) NextFlush() <-chan struct{} {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.flushed == nil {
		j.flushed = make(chan struct{})
	}
	return j.flushed
}

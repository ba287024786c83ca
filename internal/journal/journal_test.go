package journal

import (
	"bytes"
	"errors"
	"strings"
	"sync"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestOpenLocksTheFolderAndSyncsTheIdentity(t *testing.T) {
	_, fs := create(t)
	if _, _, err := Open(fs, dir, identity, 1, small); !errors.Is(err, storage.ErrLocked) {
		t.Errorf("a second Open: %v", err)
	}
	fs.Crash(1)
	check(t, reopen(t, fs).Close())
	reopen(t, fs)
}

func TestAUsedFolderNeverGetsANewIdentity(t *testing.T) {
	for name, lose := range map[string]func(*Journal, storage.FS){
		"records without an identity": func(j *Journal, _ storage.FS) {
			check(t, j.save(batchOf(9)))
			_, err := j.log.Discard(1)
			check(t, errors.Join(err, j.Close()))
		},
		"a snapshot without a log": func(j *Journal, fs storage.FS) {
			_, err := j.checkpoint(9)
			check(t, errors.Join(err, j.Close()))
			names, err := fs.List(dir + "/log")
			for _, name := range names {
				check(t, errors.Join(err, fs.Remove(dir+"/log/"+name)))
			}
		},
	} {
		j, fs := create(t)
		lose(j, fs)
		for range 2 {
			if _, _, err := Open(fs, dir, identity, 1, small); !errors.Is(err, storage.ErrDamaged) {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
}

func TestABatchIsReadableAtEveryStage(t *testing.T) {
	j, fs := create(t)
	b, empty := batchOf(1), &wire.Batch{Slot: 2, Digest: wire.NoOp}
	for _, stage := range []func(){
		func() { j.add(b, empty) },
		func() {}, // executed before it is synced
		func() { check(t, j.save()) },
		func() { check(t, j.save(b)) },
		func() { fs.Crash(1); j = reopen(t, fs) },
	} {
		stage()
		j.expectItem(t, itemOf(b), b.Data)
		j.expectItem(t, itemOf(empty), nil)
		if got, err := j.Batch(1, b.Digest); err != nil || !bytes.Equal(got, b.Data) {
			t.Fatalf("got %d bytes: %v", len(got), err)
		}
	}
	if got, err := j.Batch(7, wire.NoOp); got != nil || err != nil {
		t.Errorf("a no-op: %v, %v", got, err)
	}
	if _, err := j.Batch(2, b.Digest); !errors.Is(err, storage.ErrDamaged) {
		t.Errorf("a missing batch: %v", err)
	}
}

func TestTheCacheIsBounded(t *testing.T) {
	j, _ := create(t)
	check(t, j.save(batchOf(1))) // loses its slot, so it is never executed
	for n := wire.Slot(2); n <= 50; n++ {
		check(t, j.save(batchOf(n)))
		_, err := j.Batch(n, batchOf(n).Digest)
		check(t, err)
	}
	check(t, j.Do(protocol.Prune{Floor: 50}))
	x := &j.batches
	if len(x.entries)+len(x.cached)+x.bytes != 0 {
		t.Fatalf("after a prune: %d entries, %d cached, %d bytes", len(x.entries), len(x.cached), x.bytes)
	}
	for n := wire.Slot(51); n <= 100; n++ {
		check(t, j.save(batchOf(n)))
	}
	held := 0
	for _, e := range x.entries {
		held += len(e.data)
	}
	if held == 0 || held != x.bytes || held > small.CacheBytes {
		t.Fatalf("holds %d bytes, counts %d", held, x.bytes)
	}
}

func TestARecordThatCouldNotBeReadBackIsNotWritten(t *testing.T) {
	j, fs := create(t)
	policy := wire.Policy{Mode: cluster.Lion, Reason: strings.Repeat("x", wire.MaxReasonBytes+1)}
	if err := j.save(&wire.NewView{ViewHeader: wire.ViewHeader{Cause: wire.CauseStart, Policy: policy}}); !errors.Is(err, wire.ErrMalformed) {
		t.Errorf("got %v", err)
	}
	if synced, err := j.Flush(); err == nil {
		t.Errorf("the next flush calls %d records durable", synced)
	}
	check(t, j.Close())
	reopen(t, fs)
}

// A crash may come between a Stable and the facts that are written again after it.
func TestAPruneAfterARestartKeepsFactsThatWereNotWrittenAgain(t *testing.T) {
	j, fs := create(t)
	check(t, j.save(&wire.Stable{Floor: 5}))
	fs.Crash(1)
	j = reopen(t, fs)
	check(t, j.Do(protocol.Prune{Floor: 5}))
	fs.Crash(2)
	reopen(t, fs)
}

func TestTheHostsGoroutinesShareAJournal(t *testing.T) {
	const slots = 200
	j, _ := create(t)
	toFlush, toExecute, toServe := make(chan wire.Slot, slots), make(chan wire.Slot, slots), make(chan wire.Slot, slots)
	var group sync.WaitGroup
	work := func(queue chan wire.Slot, step func(*wire.Batch) (ok bool, _ error)) {
		group.Go(func() {
			for range slots {
				n := <-queue
				if ok, err := step(batchOf(n)); !ok || err != nil {
					t.Errorf("slot %d: %v, %v", n, ok, err)
				}
			}
		})
	}
	work(toFlush, func(b *wire.Batch) (bool, error) {
		synced, err := j.Flush()
		return synced >= uint64(b.Slot), err
	})
	work(toExecute, func(b *wire.Batch) (bool, error) {
		data, err := j.Batch(b.Slot, b.Digest)
		return bytes.Equal(data, b.Data), err
	})
	work(toServe, func(b *wire.Batch) (bool, error) {
		data, err := j.Load(itemOf(b))
		return bytes.Equal(data, b.Data), errors.Join(err, j.Do(protocol.Prune{}))
	})
	for n := wire.Slot(1); n <= slots; n++ {
		j.add(batchOf(n))
		toFlush <- n
		toExecute <- n
		toServe <- n
	}
	group.Wait()
}

package journal

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
	"github.com/seemore-smr/seemore/internal/wire"
)

// memory is what a replica must not forget.
type memory struct {
	promised  wire.View
	committed wire.Slot
	stable    wire.Stable
}

// life uses a journal in the order that the protocol does.
type life struct {
	*rand.Rand
	j           *Journal
	now, synced memory
}

func (l *life) flush() error {
	err := l.j.save()
	if err == nil {
		l.synced = l.now
	}
	return err
}

func (l *life) step() error {
	switch l.IntN(8) {
	case 0:
		l.now.promised++
		l.j.add(&wire.Promise{View: l.now.promised})
	case 1:
		return l.stabilize()
	case 2:
		return l.prune()
	case 3, 4:
		return l.flush()
	default:
		b := batchOf(l.now.committed + 1)
		proposal := wire.Proposal{Slot: b.Slot, Digest: b.Digest}
		l.j.add(b, &wire.Offer{Proposal: proposal}, &wire.Certificate{Proposal: proposal},
			&wire.Committed{After: wire.Point{Slot: l.now.committed}, Digest: b.Digest})
		l.now.committed++
	}
	return nil
}

func (l *life) stabilize() error {
	if l.now.committed == l.now.stable.Checkpoint.Slot {
		return nil
	}
	claim, err := l.j.checkpoint(l.now.committed)
	if err != nil {
		return err
	}
	stable := wire.Stable{Checkpoint: wire.Mark{Claim: claim}, Floor: l.now.stable.Checkpoint.Slot}
	l.now.stable = stable
	if l.j.add(&stable); l.IntN(2) == 0 { // the flusher may cut in anywhere
		if err := l.flush(); err != nil {
			return err
		}
	}
	l.j.add(&identity, &wire.Promise{View: l.now.promised})
	return l.flush()
}

func (l *life) prune() error {
	s := l.synced.stable
	return l.j.Do(protocol.Prune{Floor: s.Floor, Through: s.Checkpoint.Slot, Keep: []wire.Slot{s.Floor, s.Checkpoint.Slot}})
}

func (l *life) restart(t *testing.T, fs *memfs.FS) {
	var found memory
	records := map[wire.Slot]int{}
	for _, fact := range factsOn(t, fs) {
		switch f := fact.(type) {
		case *wire.Promise:
			found.promised = f.View
		case *wire.Stable:
			found.stable = *f
		case *wire.Offer:
			records[f.Slot]++
		case *wire.Certificate:
			records[f.Slot]++
		case *wire.Committed:
			found.committed = f.After.Slot + 1
			records[found.committed]++
		}
	}
	checkpoint := found.stable.Checkpoint.Claim
	if found.promised < l.synced.promised || found.committed < l.synced.committed || checkpoint.Slot < l.synced.stable.Checkpoint.Slot {
		t.Fatalf("found %+v after syncing %+v", found, l.synced)
	}
	l.j, l.now, l.synced = reopen(t, fs), found, found
	for n := found.stable.Floor + 1; n <= found.committed; n++ {
		if l.j.expectItem(t, itemOf(batchOf(n)), batchOf(n).Data); records[n] != 3 {
			t.Fatalf("slot %d has %d of its offer, certificate and commit", n, records[n])
		}
	}
	if checkpoint.IsCheckpoint() {
		l.j.expectState(t, checkpoint)
	}
}

func TestNothingSyncedIsLostThroughCrashesAndPrunes(t *testing.T) {
	for seed := range uint64(25) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			j, fs := create(t)
			l := &life{Rand: rand.New(rand.NewPCG(seed, 0)), j: j}
			for range 25 {
				fs.FailAt(1 + l.IntN(120))
				var err error
				for err == nil {
					err = l.step()
				}
				if !errors.Is(err, memfs.ErrInjected) {
					t.Fatal(err)
				}
				fs.Crash(l.Uint64())
				l.restart(t, fs)
			}
			if first, ok := factsOn(t, fs)[1].(*wire.Batch); l.now.stable.Floor == 0 || ok && first.Slot == 1 {
				t.Fatal("the log was never pruned")
			}
		})
	}
}

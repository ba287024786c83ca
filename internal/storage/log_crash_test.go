package storage_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
)

// crashRun drives a log through many lives, beside a model of what it owes.
type crashRun struct {
	t    *testing.T
	dice *rand.Rand
	disk *memfs.FS

	durable []entry // synced or replayed, and not reported as discarded
	pending []entry // the open group
	through uint64  // the argument of a Discard that failed, or zero
	keep    uint64

	groupsKept, groupsLost, recoveriesCut int
}

func TestCrashesLoseNothingSynced(t *testing.T) {
	r := &crashRun{t: t}
	var seed uint64
	defer func() {
		if t.Failed() {
			t.Logf("seed %d", seed)
		}
	}()
	for seed = range uint64(1000) {
		r.dice, r.disk = rand.New(rand.NewPCG(seed, 0)), newDisk()
		r.durable, r.pending, r.through = nil, nil, 0
		for range 20 {
			r.live()
		}
	}
	if min(r.groupsKept, r.groupsLost, r.recoveriesCut) < 100 {
		t.Fatalf("too few rare cases: %d unsynced groups kept, %d lost, %d recoveries cut short",
			r.groupsKept, r.groupsLost, r.recoveriesCut)
	}
}

func (r *crashRun) live() {
	if r.dice.IntN(3) == 0 {
		r.injectFault(8)
	}
	l, got, err := replayLog(r.disk, logDir, 512<<r.dice.IntN(6))
	if err != nil {
		r.recoveriesCut++
	} else {
		r.verify(got)
		wantReadable(r.t, l, got)
		err = r.work(l)
	}
	if err != nil && !errors.Is(err, memfs.ErrInjected) && !errors.Is(err, memfs.ErrFull) {
		r.t.Fatal(err)
	}
	r.disk.SetCapacity(0)
	if r.dice.IntN(3) == 0 {
		r.disk.Kill()
	} else {
		r.disk.Crash(r.dice.Uint64())
	}
}

func (r *crashRun) injectFault(within int) {
	switch r.dice.IntN(6) {
	case 0:
		r.disk.FailSync()
	case 1:
		r.disk.SetCapacity(r.disk.Used() + r.dice.Int64N(2000))
	default:
		r.disk.FailAt(1 + r.dice.IntN(within))
	}
}

// verify demands all that was durable, then the open group whole or not at
// all. What came back is owed from now on, and what did not must stay away.
func (r *crashRun) verify(got []entry) {
	all := slices.Concat(r.durable, r.pending)
	for gone := 0; ; gone++ {
		switch {
		case gone <= len(r.durable) && sameEntries(got, r.durable[gone:]):
			r.groupsLost += min(len(r.pending), 1)
			r.durable = r.durable[gone:]
		case sameEntries(got, all[gone:]):
			r.groupsKept++
			r.durable = all[gone:]
		case gone < len(all) && all[gone].keep <= r.through:
			continue
		default:
			r.t.Fatalf("replayed %d records, with %d durable and %d pending", len(got), len(r.durable), len(r.pending))
		}
		r.pending, r.through = nil, 0
		return
	}
}

func (r *crashRun) work(l *storage.Log) error {
	for range r.dice.IntN(30) {
		var err error
		switch n := r.dice.IntN(20); {
		case n < 10:
			err = r.append(l)
		case n < 16:
			err = r.synced(l.Sync())
		case n < 18:
			err = r.discard(l)
		default:
			r.injectFault(10)
		}
		if err != nil {
			return err
		}
	}
	if r.dice.IntN(5) == 0 {
		return r.synced(l.Close())
	}
	return nil
}

func (r *crashRun) append(l *storage.Log) error {
	r.keep++
	e := entry{keep: r.keep + r.dice.Uint64N(5), data: content(r.keep, r.dice.IntN(1<<r.dice.IntN(13)))}
	if r.dice.IntN(8) == 0 {
		clear(e.data) // zeros in a record must not look like a blank sector
	}
	var err error
	e.at, err = l.Append(e.keep, e.data)
	r.pending = append(r.pending, e)
	return err
}

func (r *crashRun) synced(err error) error {
	if err == nil {
		r.durable, r.pending = append(r.durable, r.pending...), nil
	}
	return err
}

func (r *crashRun) discard(l *storage.Log) error {
	r.through = r.keep - r.dice.Uint64N(min(r.keep, 10)+1)
	oldest, err := l.Discard(r.through)
	if r.synced(err) != nil {
		return err
	}
	for _, e := range r.durable {
		if e.at.Before(oldest) && e.keep > r.through {
			r.t.Fatalf("Discard(%d) dropped a record tagged %d", r.through, e.keep)
		}
	}
	r.durable, r.through = since(r.durable, oldest), 0
	return nil
}

func TestEverySubsetOfATornGroupIsCutOff(t *testing.T) {
	const sectors = 6
	disk := newDisk()
	l, _ := openLog(t, disk, 8192)
	synced := commit(t, l, 1, 100)
	before := disk.Clone()
	commit(t, l, 2, 400, 1000, 1400)
	after := must(disk.ReadFile(segment(1)))

	for subset := range 1<<sectors - 1 {
		torn := before.Clone()
		check(t, edit(torn, segment(1), func(b []byte) []byte {
			for i := range sectors {
				if subset>>i&1 == 1 {
					copy(b[(2+i)*sector:][:sector], after[(2+i)*sector:])
				}
			}
			return b
		}))
		l, got := openLog(t, torn, 8192)
		wantEntries(t, got, synced)
		want := slices.Concat(synced, commit(t, l, 3, 400))

		// Even if the rest of the torn group turned up now, it would stay cut off.
		check(t, torn.WriteFile(segment(1), after))
		torn.Crash(0)
		_, got = openLog(t, torn, 8192)
		wantEntries(t, got, want)
	}
}

func TestGroupLargerThanTheBufferIsAtomic(t *testing.T) {
	big := content(1, 2500<<10)
	for n := 1; ; n++ {
		disk := newDisk()
		l, _ := openLog(t, disk, 1)
		want := commit(t, l, 1, 100)
		disk.FailAt(n)
		small := must(l.Append(2, big[:10]))
		at, err := l.Append(2, big)
		if err == nil {
			err = l.Sync()
		}
		disk.Crash(uint64(n))
		_, got := openLog(t, disk, 1)
		if err == nil || len(got) > 1 {
			want = append(want, entry{at: small, data: big[:10]}, entry{at: at, data: big})
		}
		wantEntries(t, got, want)
		if err == nil {
			return
		}
	}
}

package sim

import (
	"bytes"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/execution"
)

// drawApplication chooses what the application asks of the library.
func (p *Plan) drawApplication(rng *rand.Rand) {
	p.Entries = rng.IntN(3) == 0
	p.OnDisk = p.Entries && p.Format == cluster.Format2 && rng.IntN(2) == 0
}

// wakeAfter is how long after a write the application wants to be woken.
const wakeAfter = Timeout / 5

// entryApp is the counter as an application that takes entries and has a deadline. All that it is
// told goes into its state, so the check of snapshots also compares that.
type entryApp struct {
	*counter
	process  *process
	skew     time.Duration // of its machine's wall clock
	deadline int64         // in nanoseconds since 1970; 0 if there is none
	index    uint64        // the last that it was given in this run, or that its disk had
}

// makeApp returns the application for a process's executor, and its optional methods.
func (p *process) makeApp() (execution.Application, execution.Extensions) {
	if !p.world.plan.Entries || p.witness() {
		return p.app, execution.Extensions{}
	}
	a := &entryApp{counter: p.app, process: p, skew: p.world.upTo(maxSkew).Truncate(time.Microsecond)}
	p.entries = a
	x := execution.Extensions{ApplyEntry: a.applyEntry, NextWake: a.nextWake, Wake: a.wake}
	if p.world.plan.OnDisk {
		x.Disk = diskApp{a}
	}
	return a, x
}

func (a *entryApp) note(e execution.Entry) {
	if p := a.process; e.Index <= a.index && !p.lying {
		p.world.failf("entries: %v is given index %#x after %#x", p, e.Index, a.index)
	}
	a.process.world.check.checkTime(a.process, e)
	a.index = e.Index
	a.hash = (a.hash*1099511628211^e.Index)*1099511628211 ^ uint64(e.Time.UnixMicro())
}

func (a *entryApp) applyEntry(e execution.Entry) []byte {
	a.note(e)
	if a.deadline == 0 && !e.Time.IsZero() {
		a.deadline = e.Time.Add(wakeAfter).UnixNano()
	}
	result := a.Apply(e.Op)
	a.process.world.check.entry(a.process, a.writes, e)
	return result
}

func (a *entryApp) nextWake() time.Time {
	if a.deadline == 0 {
		return time.Time{}
	}
	return time.Unix(0, a.deadline)
}

func (a *entryApp) wake(e execution.Entry) {
	w := a.process.world
	if a.note(e); e.Time.UnixNano() < a.deadline {
		w.failf("time: %v is woken before its deadline", a.process)
	}
	a.deadline = 0
	w.Counts["application woken"]++
}

func (a *entryApp) Snapshot() (io.WriterTo, error) {
	rest, err := a.counter.Snapshot()
	return joined{bytes.NewReader(binary.BigEndian.AppendUint64(nil, uint64(a.deadline))), rest}, err
}

func (a *entryApp) Restore(r io.Reader) error {
	if err := binary.Read(r, binary.BigEndian, &a.deadline); err != nil {
		return err
	}
	return a.counter.Restore(r)
}

// joined writes one capture after another.
type joined [2]io.WriterTo

func (j joined) WriteTo(w io.Writer) (int64, error) {
	first, err := j[0].WriteTo(w)
	if err != nil {
		return first, err
	}
	second, err := j[1].WriteTo(w)
	return first + second, err
}

// entry checks that a write has one entry on all replicas, and that it follows the one before.
func (k *checker) entry(p *process, position uint64, e execution.Entry) {
	w := k.world
	if p.lying {
		return
	}
	e.Op = nil // applied has compared it
	if position <= uint64(len(k.entries)) {
		if first := k.entries[position-1]; first.Index != e.Index || !first.Time.Equal(e.Time) || first.Caller != e.Caller {
			w.failf("entries: write %d is %+v on %v, and %+v elsewhere", position, e, p, first)
		}
		return
	}
	if position > 1 {
		if last := k.entries[position-2]; e.Index <= last.Index || e.Time.Before(last.Time) {
			w.failf("entries: write %d is %+v, after %+v", position, e, last)
		}
	}
	k.entries = append(k.entries, e)
	w.Counts["entry in format "+p.executor.Format().String()]++
}

package main

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/seemore-smr/seemore/lab/internal/load"
)

const smallValue = 256

// A call is one load on the etcd API.
type call struct {
	name    string
	callers int
	op      func(pb.KVClient) load.Op
}

var (
	onePut    = call{"256-byte puts", 1, putting(smallValue)}
	smallPuts = call{"256-byte puts", 512, putting(smallValue)}
	gets      = call{"linearizable gets", 512, getting}
	largePuts = call{"4 KiB puts", 256, putting(payloadBytes)}
	calls     = []call{onePut, smallPuts, gets, largePuts}
)

func (c call) on(system string) point { return point{system, c.name, float64(c.callers)} }

func keyOf(n int) []byte { return fmt.Appendf(nil, "seemore-bench/%08d", n) }

// putting writes 100,000 keys in turn.
func putting(valueBytes int) func(pb.KVClient) load.Op {
	return func(kv pb.KVClient) load.Op {
		value := noise(valueBytes)
		var next atomic.Int64
		return func(ctx context.Context, _ int) error {
			_, err := kv.Put(ctx, &pb.PutRequest{Key: keyOf(int((next.Add(1) - 1) % 100_000)), Value: value})
			return err
		}
	}
}

// getting reads a key for each caller, which as many callers of putting have written.
func getting(kv pb.KVClient) load.Op {
	return func(ctx context.Context, caller int) error {
		reply, err := kv.Range(ctx, &pb.RangeRequest{Key: keyOf(caller)})
		if err == nil && (len(reply.Kvs) != 1 || len(reply.Kvs[0].Value) != smallValue) {
			return fmt.Errorf("%s does not hold what was put", keyOf(caller))
		}
		return err
	}
}

func runEtcd(b *bench) {
	b.interleave(onBothAPIs(func(a *api) error {
		kv, err := a.keyValues(a.leader)
		if err != nil {
			return err
		}
		for _, c := range calls {
			if err := a.measureOp(c.on(a.system), b.measure, c.callers, c.op(kv)); err != nil {
				return err
			}
		}
		return nil
	})...)
}

func renderEtcd(p *page) {
	p.heading("The etcd API")
	var rows [][]string
	for _, c := range calls {
		ours, theirs := c.on(oursName), c.on(etcdName)
		both := func(metric string) string { return p.cell(ours, metric) + " / " + p.cell(theirs, metric) }
		rows = append(rows, []string{
			c.name, number(ours.x), p.spread(ours, perSecond), p.spread(theirs, perSecond),
			times(p.median(ours, perSecond) / p.median(theirs, perSecond)), both(p99MS), both("busiest" + cpu),
		})
	}
	p.table([]string{"load", "callers", "SeeMoRe, calls a second", "etcd, calls a second", "ratio", "p99 in ms, SeeMoRe / etcd", "CPU µs a call at the busiest replica, SeeMoRe / etcd"}, rows)
}

const afterKill = "kill -9 of the leader"

func runFailover(b *bench) {
	b.interleave(onBothAPIs(func(a *api) error {
		kv, err := a.keyValues((a.leader + 1) % len(a.endpoints))
		if err != nil {
			return err
		}
		put := persistently(putting(smallValue)(kv))
		run, err := a.startLoad(lightCallers, put)
		if err != nil {
			return err
		}
		a.sleep(b.measure / 4)
		s, err := during(run, func() error {
			a.members[a.leader].crash()
			return a.outlast(put)
		})
		if err := errors.Join(err, run.Stop()); err != nil {
			return err
		}
		a.announce(a.at(afterKill, lightCallers), metrics{gapMS: milliseconds(s.Gap)})
		return nil
	})...)
}

// outlast returns a little after an outage that has begun is over.
func (f *fleet) outlast(op load.Op) error {
	ctx, cancel := context.WithTimeout(f.ctx, startTimeout)
	defer cancel()
	if err := op(ctx, 0); err != nil {
		return fmt.Errorf("writes did not resume: %w", err)
	}
	return f.lasting(250 * time.Millisecond)
}

// persistently retries soon. etcd drops a write that it has forwarded to a dead leader, and
// waiting out its 7 s would overstate the outage.
func persistently(op load.Op) load.Op {
	return func(ctx context.Context, caller int) error {
		for {
			attempt, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
			err := op(attempt, caller)
			cancel()
			if err == nil || ctx.Err() != nil {
				return err
			}
			time.Sleep(time.Millisecond)
		}
	}
}

func renderFailover(p *page) {
	p.heading("After kill -9 of the primary or leader")
	p.listing("system", column{"time without writes, ms", gapMS})
}

const (
	idle     = "idle"
	withData = "with data"
)

func runMemory(b *bench) {
	b.interleave(onBothAPIs(func(a *api) error {
		kv, err := a.keyValues(a.leader)
		if err != nil {
			return err
		}
		value := noise(payloadBytes)
		for _, stage := range []point{a.at(idle, 0), a.at(withData, b.memoryMB)} {
			err := load.Each(a.ctx, max(int(stage.x)*1e6/len(value), 1), largePuts.callers, func(ctx context.Context, n int) error {
				_, err := kv.Put(ctx, &pb.PutRequest{Key: keyOf(n), Value: value})
				return err
			})
			if err != nil {
				return err
			}
			a.sleep(b.measure)
			resident, err := a.mostResident()
			if err != nil {
				return err
			}
			peak, err := highestPeak(a.members...)
			if err != nil {
				return err
			}
			a.announce(stage, metrics{rssMiB: resident, peakMiB: peak})
		}
		return nil
	})...)
}

// highestPeak returns the most MiB that any of the members has had resident since it started.
func highestPeak(members ...*member) (float64, error) {
	var most int64
	for _, m := range members {
		used, err := m.usage()
		if err != nil {
			return 0, err
		}
		most = max(most, used.PeakResidentBytes)
	}
	return mebibytes(most), nil
}

func renderMemory(p *page) {
	p.heading("Memory")
	var rows [][]string
	for _, at := range p.points() {
		rows = append(rows, []string{at.system, fmt.Sprint(at.x), p.spread(at, rssMiB), p.spread(at, peakMiB)})
	}
	p.table([]string{"system", "data, MB", "largest replica, MiB resident", "at its peak"}, rows)
}

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/proxy"
	"github.com/seemore-smr/seemore/kv"
)

// What catching up may cost, beside what the link needs for the data alone.
const (
	snapshotTimeFactor  = 1.3
	snapshotBytesFactor = 1.2
	logTimeFactor       = 1.5
	// giveUpFactor ends a check that has long failed.
	giveUpFactor = 3
)

func snapshotCheck(stateBytes int, rate proxy.Rate) progressCheck {
	return progressCheck{
		name:      fmt.Sprintf("snapshot, %d Mbit/s", rate/proxy.Mbit),
		initFlags: []string{"--checkpoint-bytes", "262144"},
		measure:   func(b *testbed) string { return b.measureSnapshot(stateBytes, rate) },
	}
}

// leaveBehind starts the cluster with one replica alone behind the shared link, and kills that one.
func (b *testbed) leaveBehind(id int) {
	b.addNetwork([]int{id})
	b.start(b.all()...)
	b.awaitConverged()
	b.kill(id)
}

// bringBack restarts that replica behind a link of this rate, and times it until done.
func (b *testbed) bringBack(id int, rate proxy.Rate, limit time.Duration, done func(own seemore.ReplicaStatus, s seemore.ClusterStatus) bool) (took time.Duration, carried int64) {
	wan := &b.network.wan
	wan.SetRoundTrip(wanRoundTrip)
	wan.SetRate(rate)
	before, began := wan.Out.Bytes(), time.Now()
	for b.start(id); !b.failed(); b.sleep(100 * time.Millisecond) {
		s := b.status()
		if i := slices.IndexFunc(s.Replicas, func(r seemore.ReplicaStatus) bool { return r.ID == id }); i >= 0 && done(s.Replicas[i], s) {
			break
		}
		if time.Since(began) > limit {
			b.failf("it had not caught up after %v", limit.Round(time.Second))
		}
	}
	return time.Since(began), wan.Out.Bytes() - before
}

// measureSnapshot has a private replica fetch a snapshot, with no liar and no load.
func (b *testbed) measureSnapshot(stateBytes int, rate proxy.Rate) string {
	private := b.cloud(cluster.Private)
	if b.config.Crash == 0 {
		b.failf("this check needs a private replica that may crash")
		return ""
	}
	absent := private[len(private)-1]
	b.leaveBehind(absent)
	slot, size := b.checkpointState(private[0], stateBytes)
	if b.failed() {
		return ""
	}
	ideal := rate.Time(size)
	took, carried := b.bringBack(absent, rate, giveUpFactor*ideal, func(own seemore.ReplicaStatus, _ seemore.ClusterStatus) bool { return own.Executed >= slot })
	times, bytes := took.Seconds()/ideal.Seconds(), float64(carried)/float64(size)
	if times > snapshotTimeFactor || bytes > snapshotBytesFactor {
		b.failf("want at most %v× the time and %v× the bytes", snapshotTimeFactor, snapshotBytesFactor)
	}
	return fmt.Sprintf("%.1f MiB took %.1f s, %.2f× the link's time, and %.2f× the bytes", float64(size)/mib, took.Seconds(), times, bytes)
}

// checkpointState writes a state, and returns a stable checkpoint that has all of it, with next to
// no log after it.
func (b *testbed) checkpointState(witness, stateBytes int) (slot uint64, size int64) {
	const pieces = 128
	client := b.dial("client")
	store := kv.NewClient(client)
	for i := 0; i < pieces && !b.failed(); i++ {
		b.put(store, fmt.Sprint("key-", i), noise(stateBytes/pieces))
	}
	written := b.highestExecuted()
	// The store refuses zeros as an operation, so they fill the log and leave the state alone.
	for filler := make([]byte, stateBytes/pieces); slot < written && !b.failed(); slot, _ = b.lastSnapshot(witness) {
		_, err := client.Apply(b.ctx, filler)
		b.ok(err)
	}
	b.awaitStatus("the checkpoint to be stable", func(s seemore.ClusterStatus) error {
		if slices.ContainsFunc(s.Replicas, func(r seemore.ReplicaStatus) bool { return r.Up && r.Checkpoint < slot && r.Executed > 0 }) {
			return errors.New("a replica has an older one")
		}
		return nil
	})
	return b.lastSnapshot(witness)
}

// lastSnapshot describes the latest snapshot that a replica has written, or has begun to.
func (b *testbed) lastSnapshot(id int) (slot uint64, size int64) {
	files, err := os.ReadDir(filepath.Join(b.dir, folderOf(id), "data", "snapshots"))
	if !b.ok(err) || len(files) == 0 {
		return 0, 0
	}
	last := files[len(files)-1]
	_, err = fmt.Sscanf(last.Name(), "%d", &slot)
	b.ok(err)
	if info, err := last.Info(); err == nil { // an unfinished one may have been renamed
		size = info.Size()
	}
	return slot, size
}

func highestExecuted(s seemore.ClusterStatus) (slot uint64) {
	for _, r := range s.Replicas {
		slot = max(slot, r.Executed)
	}
	return slot
}

func (b *testbed) highestExecuted() uint64 { return highestExecuted(b.status()) }

// measureLogCatchUp has a public replica fetch log while the cluster writes at half the link's
// rate. The other half is what it can gain by.
func (b *testbed) measureLogCatchUp(backlogBytes int, rate proxy.Rate) string {
	const (
		interval = 10 * time.Millisecond // between writes
		level    = 50                    // slots: the writes of half a second
	)
	public := b.cloud(cluster.Public)
	absent := public[len(public)-1]
	b.leaveBehind(absent)
	store, value := kv.NewClient(b.dial("client")), noise(int((rate / 2).Bytes(interval)))
	for written := 0; written < backlogBytes && !b.failed(); written += len(value) {
		b.put(store, "key", value)
	}
	ctx, stop := context.WithCancel(b.ctx)
	var load sync.WaitGroup
	defer load.Wait()
	defer stop()
	load.Go(func() {
		// A write is due by the clock, so that a slow one does not lighten the load.
		for due := time.Now(); ctx.Err() == nil; due = due.Add(interval) {
			b.sleep(time.Until(due))
			load.Go(func() { b.put(store, "key", value) })
		}
	})
	ideal := (rate / 2).Time(int64(backlogBytes))
	took, carried := b.bringBack(absent, rate, giveUpFactor*ideal, func(own seemore.ReplicaStatus, s seemore.ClusterStatus) bool {
		return own.Executed+level >= highestExecuted(s)
	})
	times := took.Seconds() / ideal.Seconds()
	if times > logTimeFactor {
		b.failf("want at most %v× the time", logTimeFactor)
	}
	return fmt.Sprintf("%d MiB behind took %.1f s, %.2f× what half the link needs, and %.2f× the bytes of backlog and load",
		backlogBytes/mib, took.Seconds(), times, float64(carried)/float64(int64(backlogBytes)+(rate/2).Bytes(took)))
}

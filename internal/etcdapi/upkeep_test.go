package etcdapi

import (
	"testing"
	"testing/synctest"
	"time"
)

// Two replicas that started at different times compact no more often than one etcd does.
func TestAutomaticCompactionKeepsEtcdsPace(t *testing.T) {
	for keep, interval := range map[Retention]time.Duration{
		{Revisions: 3}: 5 * time.Minute, {Age: 10 * time.Minute}: 10 * time.Minute, {Age: 2 * time.Hour}: time.Hour, {}: time.Hour,
	} {
		synctest.Test(t, func(t *testing.T) {
			cluster := newFakeCluster()
			c := cluster.serve(t, Options{Retention: keep})
			last, step := time.Now(), interval/20
			time.Sleep(interval * 43 / 100)
			cluster.start(t, Options{Index: 1, Retention: keep})
			compacted, compactions := int64(-1), 0
			for range 120 {
				revision := c.put("k", "", 0)
				time.Sleep(step)
				now := c.server.store.Status().Compacted
				if now == compacted {
					continue
				}
				if kept, want := revision-now, keep.Revisions+int64(keep.Age/step); kept < want-1 || kept > want+3 {
					t.Fatalf("%+v kept %d revisions, want %d", keep, kept, want)
				}
				if gap := time.Since(last); gap < interval-step {
					t.Fatalf("%+v compacted after %v", keep, gap)
				}
				compacted, compactions, last = now, compactions+1, time.Now()
			}
			if keepsAll := keep == (Retention{}); keepsAll != (compactions == 0) || !keepsAll && compactions < 4 {
				t.Fatalf("%+v compacted %d times", keep, compactions)
			}
		})
	}
}

func TestParseRetention(t *testing.T) {
	for args, want := range map[[2]string]Retention{
		{"periodic", "2"}: {Age: 2 * time.Hour}, {"Periodic", "30m"}: {Age: 30 * time.Minute}, {"revision", "9"}: {Revisions: 9}, {"periodic", "0"}: {},
	} {
		if got, err := ParseRetention(args[0], args[1]); got != want || err != nil {
			t.Errorf("%q: got %v, %v", args, got, err)
		}
	}
	for _, args := range [][2]string{{"revision", "1h"}, {"periodic", "-1h"}, {"periodic", "99999999999"}, {"daily", "1"}} {
		if _, err := ParseRetention(args[0], args[1]); err == nil {
			t.Errorf("%q was accepted", args)
		}
	}
}

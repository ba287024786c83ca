package gctune

import (
	"context"
	"fmt"
	"os"
	"reflect"
	"runtime"
	"strings"
	"testing"
)

func TestWhatWasLoadedCountsAsLive(t *testing.T) {
	marked := heap{live: 10 * mib, scanned: 10 * mib}
	for name, c := range map[string]struct {
		load    load
		heap    heap
		goalMiB int
	}{
		"while it runs":           {load{running: true, live: 800 * mib}, marked, 1600},
		"larger than it was told": {load{running: true, live: 800 * mib}, heap{live: 1000 * mib}, 2000},
		"afterwards":              {load{live: 800 * mib}, marked, 910},
	} {
		if goal := int(c.heap.live/mib) * (100 + c.load.percent(c.heap)) / 100; goal != c.goalMiB {
			t.Errorf("%s: the next collection is at %d MiB, want %d", name, goal, c.goalMiB)
		}
	}
}

// advised reports whether Linux has been asked for huge pages under b.
func advised(b []byte) bool {
	mappings, _ := os.ReadFile("/proc/self/smaps") // other systems get no advice
	address, inside := reflect.ValueOf(b).Pointer(), false
	for line := range strings.Lines(string(mappings)) {
		var from, to uintptr
		if _, err := fmt.Sscanf(line, "%x-%x", &from, &to); err == nil {
			inside = from <= address && address < to
		} else if inside && strings.HasPrefix(line, "VmFlags:") {
			return strings.Contains(line, " hg ")
		}
	}
	return false
}

func TestALoadIsNotCollectedAndLeavesNoSettingBehind(t *testing.T) {
	t.Setenv("GOGC", "")
	t.Setenv("GOMEMLIMIT", "")
	before := metric("/gc/gogc:percent")
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	go Run(ctx)
	await(t, "the collector is steered", func() bool { return metric("/gc/gogc:percent") != before })
	_, noHugePages := os.Stat("/sys/kernel/mm/transparent_hugepage")

	var values [][]byte
	_ = Loading(128*mib, func() error {
		cycles := metric("/gc/cycles/automatic:gc-cycles")
		for range 128 {
			values = append(values, make([]byte, mib))
		}
		if n := metric("/gc/cycles/automatic:gc-cycles") - cycles; n > 0 {
			t.Errorf("%d collections during the load", n)
		}
		if noHugePages == nil && !advised(values[64]) {
			t.Error("no huge pages were asked for")
		}
		return nil
	})
	runtime.GC()
	await(t, "the load is forgotten", func() bool { return metric("/gc/gogc:percent") < 50 && !advised(values[64]) })
	runtime.KeepAlive(values)
	stop()
	await(t, "the setting is restored", func() bool { return metric("/gc/gogc:percent") == before })
}

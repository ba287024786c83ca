package node

import (
	"strings"
	"testing"
)

func TestASourceWaitsOnceItsShareIsUsed(t *testing.T) {
	b := inbox{ready: make(chan struct{}, 1)}
	busy, quiet := &source{maxFrames: 2, maxBytes: 100}, &source{maxFrames: 2, maxBytes: 100}
	if b.put(input{source: busy}) != nil {
		t.Fatal("the first frame made its reader wait")
	}
	room := b.put(input{source: busy})
	if room == nil || b.put(input{source: quiet}) != nil {
		t.Fatal("exactly the source that used its share must wait")
	}
	taken := b.take(nil)
	if closed(room) {
		t.Fatal("a frame stopped counting before it was handled")
	}
	if b.release(&taken[0]); !closed(room) {
		t.Fatal("the reader was not let go")
	}
	if b.release(&taken[2]); b.put(input{source: quiet, bytes: 100}) == nil {
		t.Fatal("a large frame did not make its reader wait")
	}
}

func TestMachineLoad(t *testing.T) {
	before := parseProcStat(strings.NewReader("cpu  100 0 100 800 0 0 0 0 0 0\ncpu0 1 2 3\n"))
	after := parseProcStat(strings.NewReader("cpu  150 10 120 815 0 0 5 0 0 0\n"))
	if got := after.percentSince(before); got != 75 {
		t.Errorf("the load is %d%%, want 75", got)
	}
	if got := after.percentSince(parseProcStat(strings.NewReader("intr 5"))); got != 0 {
		t.Errorf("the load since an unknown reading is %d%%", got)
	}
}
